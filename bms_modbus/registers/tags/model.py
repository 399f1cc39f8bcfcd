"""What a gateway tells of a unit: enough to read it without its map. All of it is plain JSON."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import Any, Self

from bms_modbus.registers.listing import record
from bms_modbus.registers.points import Point, RegisterMap, Table
from bms_modbus.registers.sources import NEVER_HELD, family_of, is_never_stale

# Points of one group go stale together. The first is never stale, so it says why the others are.
STATUS, LIMITS, SETTINGS = "status", "limits", "settings"
_GROUPS = {
    **dict.fromkeys(NEVER_HELD, LIMITS),
    **dict.fromkeys(("event", "alarm", "warning", "shutdown"), "events"),
    "config": SETTINGS,
    "data": "data",
    "estimate": "estimates",
}
_MOST_REGISTERS, _MOST_BITS = 125, 2000


@dataclass(frozen=True)
class Tag:
    """A row of the register list, and what else an importer needs."""

    table: str
    address: int
    reference: str
    name: str
    type: str
    length: int
    scale: float
    offset: float
    unit: str
    access: str
    min: float | None
    max: float | None
    source: str | None
    description: str
    word_order: str | None
    byte_order: str | None
    no_value: int | str | None
    group: str
    mirrored: bool  # an input that function 3 or 1 reads too
    labels: Sequence[tuple[int, str]]

    @classmethod
    def of(cls, point: Point, register_map: RegisterMap) -> Self:
        groups = {
            _GROUPS.get(source) or _GROUPS.get(family_of(source), "measurements")
            for source in point.sources
            if not is_never_stale(source)
        }
        is_input = point.entry.table in (Table.INPUT, Table.DISCRETE)
        return cls(
            **record(point),
            group=min(groups, default=STATUS),
            mirrored=is_input and register_map.mirror_inputs and point not in register_map.shadowed,
            labels=list(point.entry.coding.labels.items()),
        )

    @property
    def is_number(self) -> bool:
        return self.type not in ("bit", "string")

    @property
    def is_scaled(self) -> bool:
        return self.scale != 1 or self.offset != 0

    @property
    def decimals(self) -> int:
        """That its registers resolve."""
        if self.type.startswith("float"):
            return 6 if self.unit == "ohm" else 3
        steps = (Decimal(repr(number)).normalize() for number in (self.scale, self.offset))
        return max(0, *(-int(step.as_tuple().exponent) for step in steps))

    @property
    def order(self) -> str:
        """As most masters spell it. A value of one register has no words to swap."""
        words = "CDAB" if self.word_order == "little" and self.length > 1 else "ABCD"
        return words if self.byte_order != "little" else words[1::-1] + words[:1:-1]

    @property
    def layout(self) -> tuple[object, ...]:
        """Two points with the same one take the same bytes for the same value."""
        return self.source, self.type, self.length, self.scale, self.offset, self.order


@dataclass(frozen=True)
class Request:
    tags: Sequence[Tag]

    @property
    def first(self) -> Tag:
        return self.tags[0]

    @property
    def count(self) -> int:
        return self.tags[-1].address + self.tags[-1].length - self.first.address

    @property
    def seconds(self) -> int:
        """From one reading to the next."""
        return 10 if self.first.group == SETTINGS else 2


@dataclass(frozen=True)
class Device:
    name: str
    unit: int
    model: str  # its driver, or "bank"
    timeout: int  # seconds that a master should wait, since a write lasts until it is confirmed
    tags: Sequence[Tag]  # by table, then by address
    sources: Sequence[str]  # all that it has, mapped or not
    unknown: str = ""  # why there is no telling yet what it has
    complete: bool = True  # else its BMS may yet name more settings or variables
    being_read: bool = False  # it has yet to be asked for some of those
    connecting: bool = False  # the first poll has neither succeeded nor failed
    fault: str = ""  # why it is offline now
    values: Mapping[str, float] = field(default_factory=dict)  # of the mapped sources, uncoded

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        return cls(**_known(cls, {**document, "tags": tags_from_json(document["tags"])}))

    def requests(self) -> Iterator[Request]:
        """Unbroken runs of one group. One stale point fails a request, and so may a gap."""
        run: list[Tag] = []
        for tag in self.tags:
            most = _MOST_BITS if tag.type == "bit" else _MOST_REGISTERS
            if run and (
                (tag.table, tag.group) != (run[0].table, run[0].group)
                or tag.address != run[-1].address + run[-1].length
                or tag.address + tag.length - run[0].address > most
            ):
                yield Request(run)
                run = []
            run.append(tag)
        if run:
            yield Request(run)


def tags_from_json(records: Iterable[dict[str, Any]]) -> list[Tag]:
    return [Tag(**_known(Tag, each)) for each in records]


def _known(kind: Any, document: dict[str, Any]) -> dict[str, Any]:
    """A newer gateway may say more."""
    return {each.name: document[each.name] for each in fields(kind)}
