"""What a running unit has. Its values cannot tell: a bit that the BMS lacks reads 0."""

import functools
import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from bms_modbus.battery.snapshot import Part
from bms_modbus.gateway.battery import Battery
from bms_modbus.gateway.status import Link
from bms_modbus.gateway.unit import Unit
from bms_modbus.registers.sources import family_of
from bms_modbus.registers.tags.model import Device, Tag
from bms_modbus.registers.tags.presence import estimates_of, of_a_bank, present, sources_of

# A write may wait for a poll, for a reading of the settings and for other writes.
_LEAST_TIMEOUT, _WRITES_IN_A_TIMEOUT = 8, 6
_TAGS_AT_ONCE = 100
# The packs of a site share a few maps, and so their tags.
_tag_of = functools.lru_cache(maxsize=4096)(Tag.of)


class Inventory:
    """It outlasts an outage, and starts afresh with another board."""

    def __init__(self, unit: Unit, members: Sequence["Inventory"] = ()) -> None:
        self.unit = unit
        self._members = members
        self._seen: set[str] = set()
        self._layout: tuple[int, ...] = ()
        self._never_fresh = Part.EVENTS | Part.CONFIG | Part.DATA
        unit.value_listeners.append(self._look)
        unit.swap_listeners.append(lambda _: self._seen.clear())
        self._look()

    def device(self) -> Device:
        """Without its tags, of which a bank has too many for one turn of the event loop."""
        unit = self.unit
        unit.expire(time.monotonic())
        self._look()
        batteries = [each for each in unit.members or [unit] if isinstance(each, Battery)]
        sources = self._sources() if self._layout else set()
        slowest = max(battery.settings.kind.write_takes for battery in batteries)
        being_read = any(battery.is_being_read for battery in batteries)
        return Device(
            unit.name,
            unit.id,
            unit.model,
            max(_LEAST_TIMEOUT, math.ceil(_WRITES_IN_A_TIMEOUT * slowest)),
            [],
            sorted(sources),
            unknown="" if self._layout else _never_answered(unit),
            complete=not (self._never_fresh or being_read),
            being_read=being_read,
            connecting=unit.status.link is Link.CONNECTING,
            fault="" if unit.status.link is Link.ONLINE else unit.status.cause or "no answer",
            values={
                source: value
                for source, value in unit.values.known.items()
                if source in unit.register_map.by_source and not isinstance(value, str)
            },
        )

    def tags(self, device: Device) -> Iterator[list[Tag]]:
        """Those that `device` is without, a few at a time."""
        register_map = self.unit.register_map
        points = present(register_map, device.sources)
        while not device.unknown and (some := list(itertools.islice(points, _TAGS_AT_ONCE))):
            yield [self._narrowed(_tag_of(point, register_map)) for point in some]

    def settings(self) -> list[Tag]:
        """All that a master might try to write, whether the BMS has it or not."""
        register_map = self.unit.register_map
        return [
            self._narrowed(_tag_of(point, register_map))
            for point in register_map.points
            if point.entry.writable or family_of(point.source or "") == "config"
        ]

    def _look(self) -> None:
        self._seen.update(self.unit.values.known)
        self._layout = self.unit.snapshot.layout or self._layout
        if self._never_fresh:
            self._never_fresh &= self.unit.snapshot.stale

    def _sources(self) -> set[str]:
        unit, seen = self.unit, self._seen | self.unit.status_values().keys()
        sources = sources_of(seen, self._layout, limited=unit.has_limits)
        packs = [pack._seen | pack._estimates() for pack in self._members if pack._layout]
        return sources | (of_a_bank(seen, packs) if self._members else self._estimates())

    def _estimates(self) -> set[str]:
        assert isinstance(self.unit, Battery)
        estimate = self.unit.settings.estimate
        learnt = bool(estimate and estimate.model)
        return estimates_of(self._layout, rated=bool(estimate), learnt=learnt)

    def _narrowed(self, tag: Tag) -> Tag:
        """With the rules that the map, the driver and the chemistry leave together."""
        family, _, key = (tag.source or "").partition(".")
        if family != "config" or tag.access != "rw":
            return tag
        if not self.unit.can_write(key):
            return replace(tag, access="r")
        chemistry = self.unit.chemistry if tag.is_number and not tag.labels else None
        safe = chemistry.safe_range(key, sum(self._layout)) if chemistry else None
        if not (safe and safe.high):  # a pack's voltages have no range while its cells are unknown
            return tag
        low, high = (round(end, 4) for end in safe)
        return replace(
            tag,
            min=low if tag.min is None else max(tag.min, low),
            max=high if tag.max is None else min(tag.max, high),
        )


def inventories_of(units: Sequence[Unit]) -> dict[int, Inventory]:
    """By unit id. A bank comes after its packs."""
    found: dict[int, Inventory] = {}
    for unit in units:
        found[unit.id] = Inventory(unit, [found[member.id] for member in unit.members])
    return found


def _never_answered(unit: Unit) -> str:
    cause = unit.status.cause or "the gateway is still connecting"
    what = f"the bank {unit.name}" if unit.members else f"the BMS of {unit.name}"
    return f"{what} has never answered, so its points are not known: {cause}"
