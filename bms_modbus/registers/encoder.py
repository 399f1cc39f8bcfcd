"""Keeps a battery's image in step with its values, encoding only those that changed."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import chain, compress, filterfalse
from operator import ne
from typing import Literal, TypeAlias

from bms_modbus.battery.limits.limit import Rule
from bms_modbus.battery.snapshot import Value
from bms_modbus.registers.coding import BIT_OFF, Coding, IntegerCoding, is_set
from bms_modbus.registers.image import GAP, SERVED, STALE, Image, View
from bms_modbus.registers.points import MIRRORS, Point, RegisterMap, Table
from bms_modbus.registers.sources import NEVER_HELD, family_of, is_never_stale
from bms_modbus.registers.values import Values

OnStale: TypeAlias = Literal["exception", "marker", "hold"]

_TABLES = tuple(Table)
_LONGEST_READ = 2000
# Where a source goes: the table's position in _TABLES, the bytes there, and how to fill them.
_Slot: TypeAlias = tuple[int, slice, Coding]


class _Plan:
    """All that follows from the map alone. Batteries with the same map share it."""

    def __init__(self, register_map: RegisterMap) -> None:
        self.slots: dict[str, tuple[_Slot, ...]] = {}
        self.bit_fields: dict[Point, tuple[str, ...]] = {}  # with their sources
        ends = [0, 0]  # of the registers and of the bits: a table is as long as its mirror
        for point in register_map.points:
            ends[point.entry.table.is_bits] = max(ends[point.entry.table.is_bits], point.end)
        sizes = [ends[table.is_bits] + _LONGEST_READ for table in _TABLES]
        self.states = [bytearray([GAP]) * size for size in sizes]
        self.blanks = [
            bytearray(BIT_OFF if table.is_bits else b"\0\0") * size
            for table, size in zip(_TABLES, sizes, strict=True)
        ]
        # The addresses that each family of sources fills, by the table's position.
        self.family_spans: dict[tuple[str, int], list[tuple[int, int]]] = {}
        for point in register_map.points:
            self._add(point)
        # Of each writable table, the addresses at which it hides the inputs that it mirrors.
        self.own_spans = {
            mirror: _merged(
                [point for point in register_map.points if point.entry.table is mirror]
                + [point for point in register_map.shadowed if point.entry.table is inputs]
            )
            for inputs, mirror in MIRRORS.items()
            if register_map.mirror_inputs
        }

    def _add(self, point: Point) -> None:
        slot = index, where, coding = _slot(point)
        start, end = point.address, point.end
        self.states[index][start:end] = bytes([SERVED]) * coding.width
        for source in point.sources:
            _extend(self.family_spans.setdefault((family_of(source), index), []), start, end)
        self.blanks[index][where] = coding.encode(point.entry.constant)
        if point.bits:
            self.bit_fields[point] = tuple(point.sources)
        elif point.source:
            self.slots[point.source] = (*self.slots.get(point.source, ()), slot)


_plan_for = lru_cache(maxsize=64)(_Plan)


@lru_cache(maxsize=64)
def _shared(content: bytes) -> bytes:
    """One copy for all packs of a rack, which mostly have the same addresses stale."""
    return content


def _slot(point: Point) -> _Slot:
    table = point.entry.table
    where = slice(point.address * table.step, point.end * table.step)
    return _TABLES.index(table), where, point.entry.coding


def _merged(points: list[Point]) -> list[tuple[int, int]]:
    spans: list[tuple[int, int]] = []
    for start, end in sorted((point.address, point.end) for point in points):
        _extend(spans, start, end)
    return spans


def _extend(spans: list[tuple[int, int]], start: int, end: int) -> None:
    if spans and spans[-1][0] <= start <= spans[-1][1]:
        spans[-1] = (spans[-1][0], max(end, spans[-1][1]))
    else:
        spans.append((start, end))


class Encoder:
    def __init__(self, register_map: RegisterMap, on_stale: OnStale = "exception") -> None:
        # The first source and value that each entry, known by its coding, could not hold.
        self.saturated: dict[Coding, tuple[str, Value]] = {}
        self._map = register_map
        self._plan = _plan_for(register_map)
        self._on_stale = on_stale
        self._data = [bytearray(blank) for blank in self._plan.blanks]
        self._values = Values()
        self._shown: Mapping[str, Value] = {}  # what is known, and the stale limits as 0
        self._bit_states: dict[str, Value | None] = {}  # the bit fields' sources, as last known
        self._bit_inputs: dict[Point, object] = {}  # what each bit field was last encoded from
        self._status: Mapping[str, Value] = {}
        self._held: set[str] = set()  # stale sources whose last value may still be in the data
        self._staleness: object = None
        self._states: dict[Table, bytes] = {}
        self.set_values(self._values)

    def set_values(self, values: Values) -> None:
        """What the BMS says."""
        stopped = {
            source: Rule.NO_DATA if source.endswith("_rule") else 0
            for source in values.stale_among(NEVER_HELD)
        }
        previous, self._values = self._shown, values
        self._shown = {**values.known, **stopped} if stopped else values.known
        self._encode_changes(previous, self._shown)
        gone = list(filterfalse(self._shown.__contains__, chain(previous, self._held)))
        self._held = {source for source in gone if values.is_stale(source)}
        for source in gone:
            self._blank(source, stale=source in self._held)
        self._encode_bit_fields()
        self._mark_stale(values)

    def set_status(self, status: Mapping[str, Value]) -> None:
        """What the gateway itself knows, which is never stale."""
        previous, self._status = self._status, status
        self._encode_changes(previous, status)
        for source in previous.keys() - status.keys():
            self._blank(source, stale=False)
        self._encode_bit_fields()

    def image(self) -> Image:
        data = self._as_read(self._data, per_address=False)
        views = {table.read_function: View(data[table], self._states[table]) for table in _TABLES}
        return Image(views, self._map.gaps_are_errors)

    def _encode_changes(self, old: Mapping[str, Value], new: Mapping[str, Value]) -> None:
        data, slots = self._data, self._plan.slots
        for source, value in compress(new.items(), map(ne, new.values(), map(old.get, new))):
            for index, where, coding in slots.get(source, ()):
                data[index][where] = encoded = coding.encode(value)
                if encoded in coding.extremes and not coding.holds(value):
                    self.saturated.setdefault(coding, (source, value))

    def _blank(self, source: str, *, stale: bool) -> None:
        for index, where, coding in self._plan.slots.get(source, ()):
            # A bit has no marker, and an alarm that drops to 0 would be a lie.
            if not (stale and (self._on_stale == "hold" or _TABLES[index].is_bits)):
                self._data[index][where] = coding.no_value

    def _encode_bit_fields(self) -> None:
        values = self._values
        for point, sources in self._plan.bit_fields.items():
            inputs = (
                *map(self._shown.get, sources),
                *map(self._status.get, sources),
                values.stale_sources,
                values.stale_families,
            )
            if inputs != self._bit_inputs.get(point):
                self._bit_inputs[point] = inputs
                self._encode_bit_field(point)

    def _encode_bit_field(self, point: Point) -> None:
        index, where, coding = _slot(point)
        assert isinstance(coding, IntegerCoding)
        stale, states = self._values.stale_among(point.sources) - NEVER_HELD, self._bit_states
        for source in filterfalse(stale.__contains__, point.sources):
            states[source] = self._shown.get(source, self._status.get(source))
        raw, is_marker_true = 0, True
        for bit, sources in (point.bits or {}).items():
            if any(is_set(states.get(source)) for source in sources):
                raw |= 1 << bit
            elif any(map(is_never_stale, sources)):
                is_marker_true = False  # it would set this bit, which is known to be clear
        is_marked = is_marker_true and self._has_no_value(point, stale)
        self._data[index][where] = coding.no_value if is_marked else coding.encode_bits(raw)

    def _has_no_value(self, bit_field: Point, stale: set[str]) -> bool:
        """Whether the field's sources are absent, or are stale and not held."""
        states = self._bit_states
        if stale and not NEVER_HELD.isdisjoint(bit_field.sources):
            return False  # the marker would set a bit that allows a current
        if stale and (self._on_stale != "hold" or not stale <= states.keys()):
            return True
        return all(states[source] is None for source in bit_field.sources)

    def _mark_stale(self, values: Values) -> None:
        families = values.stale_families
        spared = {name for name in values.known if family_of(name) in families} if families else ()
        staleness = (values.stale_sources, families, spared)
        if staleness == self._staleness:
            return
        self._staleness = staleness
        states = [bytearray(served) for served in self._plan.states]
        if self._on_stale == "exception":
            for index, start, end, state in self._stale_spans(values, spared):
                states[index][start:end] = bytes([state]) * (end - start)
        as_read = self._as_read(states, per_address=True)
        self._states = {table: _shared(content) for table, content in as_read.items()}

    def _stale_spans(
        self, values: Values, spared: Iterable[str]
    ) -> Iterable[tuple[int, int, int, int]]:
        """Whole families first, and then the points that may differ from their family."""
        for (family, index), spans in self._plan.family_spans.items():
            if family in values.stale_families:
                yield from ((index, start, end, STALE) for start, end in spans)
        for source in chain(spared, values.stale_sources):
            for point in self._map.by_source.get(source, ()):
                state = STALE if any(map(values.is_stale, point.sources)) else SERVED
                yield _TABLES.index(point.entry.table), point.address, point.end, state

    def _as_read(self, tables: list[bytearray], *, per_address: bool) -> dict[Table, bytes]:
        """Each table as its read function sees it: the writable ones lie on top of the inputs."""
        own = dict(zip(_TABLES, tables, strict=True))
        for inputs, mirror in MIRRORS.items():
            if mirror in self._plan.own_spans:
                step, merged = 1 if per_address else mirror.step, bytearray(own[inputs])
                for start, end in self._plan.own_spans[mirror]:
                    merged[start * step : end * step] = own[mirror][start * step : end * step]
                own[mirror] = merged
        return {table: bytes(content) for table, content in own.items()}
