"""Changes to a pack that its BMS raises no alarm for: a dead probe, another board. No I/O."""

from collections.abc import Iterator
from dataclasses import replace

from bms_modbus.battery.snapshot import Part, Snapshot, Value
from bms_modbus.errors import quoted

PROBE_LOST = "probe_lost"
# What drivers call the variables that tell one board from another.
_NAME_KEYS = ("serial_number", "model_name", "device_name", "model-name", "model-id", "batt-id")


class Probes:
    """A probe that drops out takes its temperature out of the pack's extremes."""

    def __init__(self) -> None:
        self.lost: dict[int, str] = {}  # what is missing, by module
        self._layout: tuple[int, ...] = ()
        self._most: dict[int, int] = {}
        self._names: frozenset[str] = frozenset()

    def look(self, snapshot: Snapshot, *, is_known_lost: bool = False) -> Snapshot:
        """The snapshot with the event PROBE_LOST among the BMS's own.

        `is_known_lost` tells of a probe that the limits miss, perhaps from before a restart.
        """
        if snapshot.layout and snapshot.layout != self._layout:
            self._layout, self._most, self.lost = snapshot.layout, {}, {}
        for index, module in enumerate(snapshot.modules):
            if module is None:
                continue
            working, most = len(module.temperatures), self._most.get(index, 0)
            if working < most:
                names = ", ".join(sorted(self._names - snapshot.data.keys()))
                self.lost[index] = f"{most - working} of {most}" + (names and f" ({names})")
            elif working > most or index in self.lost:
                self.lost.pop(index, None)
                self._most[index] = working
                self._names = frozenset(key for key in snapshot.data if key.startswith("c_"))
        if snapshot.stale & Part.EVENTS:
            return snapshot
        is_lost = bool(self.lost) or is_known_lost
        return replace(snapshot, events={**snapshot.events, PROBE_LOST: is_lost})


class Identity:
    def __init__(self) -> None:
        self._names: dict[str, Value] = {}

    def changes(self, snapshot: Snapshot) -> Iterator[str]:
        """A name that is missing or blank for now says nothing."""
        for key in _NAME_KEYS:
            if (new := snapshot.data.get(key, snapshot.config.get(key, ""))) != "":
                old, self._names[key] = self._names.get(key, new), new
                if old != new:
                    yield f"{key} was {quoted(old)} and is {quoted(new)}"
