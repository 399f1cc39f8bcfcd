"""A snapshot by source name. The work grows with the pack, not with the map."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from bms_modbus.battery import pack, probes
from bms_modbus.battery.alarms import Alarm, Flow, Kind
from bms_modbus.battery.snapshot import Part, Snapshot, Value, Wiring
from bms_modbus.registers.sources import CELL_TEMPERATURES, CHARGE_REQUESTS, family_of

_FAMILY_NEEDS = {
    "config": Part.CONFIG,
    "data": Part.DATA,
    "event": Part.EVENTS,
    "alarm": Part.EVENTS,
    "warning": Part.EVENTS,
    "shutdown": Part.EVENTS,
    "estimate": Part.CELLS | Part.MODULES,
}
_BMS_FAMILIES = frozenset({"pack", "module", "cell", *_FAMILY_NEEDS})
_SWITCHES = ("pack.switches", "pack.charge_possible", "pack.discharge_possible")
BLOCKING = ("bank.blocking_charge", "bank.blocking_discharge")
SHUTDOWNS = {kind: f"shutdown.{kind.name.lower()}" for kind in Kind}
STATES = {"pack.state": pack.pack_state, "pack.alarm_state": pack.alarm_state}
_MODULE_FIELDS = ("cells", "voltage", "current", "temperature", "cell_min", "cell_max")
_CELL_STATISTICS = tuple(
    f"pack.cell_{name}" for name in ("min", "max", "mean", "spread", "min_number", "max_number")
)


@dataclass(frozen=True)
class Values:
    """A source is known, or stale, or else absent: this battery has no such thing."""

    known: Mapping[str, Value] = field(default_factory=dict)
    stale_sources: frozenset[str] = frozenset()
    stale_families: frozenset[str] = _BMS_FAMILIES  # all their sources that are not known

    def is_stale(self, source: str) -> bool:
        if source in self.stale_sources:
            return True
        return source not in self.known and family_of(source) in self.stale_families

    def stale_among(self, sources: Iterable[str]) -> set[str]:
        is_any = self.stale_sources or self.stale_families
        return set(filter(self.is_stale, sources)) if is_any else set()


def values_of(
    snapshot: Snapshot,
    wiring: Wiring,
    estimates: Mapping[str, Value],
    limits: Mapping[str, Value | None] | None = None,
    rated_ah: float | None = None,
) -> Values:
    """A limit that is None is stale."""
    if not snapshot.layout:
        return Values(stale_sources=frozenset((*(limits or ()), *BLOCKING)))
    families = frozenset(name for name, needs in _FAMILY_NEEDS.items() if snapshot.stale & needs)
    table = _Table()
    if "estimate" not in families:
        table.known.update(estimates)
    for index, names in enumerate(_names(snapshot.layout)):
        table.add_module(snapshot, index, names)
    table.add_pack(snapshot, wiring)
    table.add_keyed(snapshot)
    table.add_probes(snapshot)
    table.add_variable(snapshot, "pack.cycles", table.first("data.cycles", "data.n-charges"))
    table.add_alarms(snapshot)
    table.add_state(snapshot)
    table.add_charge(snapshot, rated_ah, has_estimates="estimate" not in families)
    table.add_all(limits or {})
    table.add_blocking(snapshot)
    table.add_charge_requests(snapshot)
    return Values(table.known, frozenset(table.stale), families)


def cell_temperature_sources(degrees: Sequence[float]) -> dict[str, Value]:
    """The lowest, highest and mean temperature. Without a probe on the cells there are none."""
    if not degrees:
        return {}
    figures = (min(degrees), max(degrees), sum(degrees) / len(degrees))
    return dict(zip(CELL_TEMPERATURES, figures, strict=True))


class BankTable:
    """It keeps the sources of its modules, since a poll changes only one of them."""

    def __init__(self) -> None:
        self._snapshot = Snapshot()
        self._modules = _Table()

    def values_of(self, snapshot: Snapshot, figures: Mapping[str, Value | None]) -> Values:
        """The `figures` stand for all that spans its packs. One that is None is stale."""
        if not snapshot.layout:
            return Values(stale_sources=frozenset(figures))
        before, self._snapshot = self._snapshot, snapshot
        is_alike = _outline(before) == _outline(snapshot)
        self._modules = self._modules if is_alike else _Table()
        for index, names in enumerate(_names(snapshot.layout)):
            cells, module = snapshot.cells[index], snapshot.modules[index]
            if not is_alike or cells != before.cells[index] or module is not before.modules[index]:
                self._modules.add_module(snapshot, index, names)
        table = _Table()
        table.known, table.stale = self._modules.known.copy(), self._modules.stale.copy()
        table.add_keyed(snapshot)
        table.add_alarms(snapshot)
        table.add_all(figures)
        table.add_charge_requests(snapshot)
        return Values(table.known, frozenset(table.stale), frozenset())


def _outline(snapshot: Snapshot) -> object:
    """What decides which sources of its modules a bank has."""
    has = [each and (each.current is None, not each.temperatures) for each in snapshot.modules]
    return snapshot.layout, has


@dataclass(frozen=True)
class _ModuleNames:
    fields: tuple[str, ...]
    cells_in_module: tuple[str, ...]
    cells_in_pack: tuple[str, ...]


@lru_cache(maxsize=64)
def _names(layout: tuple[int, ...]) -> list[_ModuleNames]:
    names, before = [], 0
    for module, count in enumerate(layout, 1):
        cells = range(1, count + 1)
        names.append(
            _ModuleNames(
                tuple(f"module.{module}.{name}" for name in _MODULE_FIELDS),
                tuple(f"module.{module}.cell.{cell}.voltage" for cell in cells),
                tuple(f"cell.{before + cell}.voltage" for cell in cells),
            )
        )
        before += count
    return names


@lru_cache(maxsize=64)
def _alarm_sources(active: frozenset[Alarm]) -> Mapping[str, Value]:
    sources: dict[str, Value] = {}
    for family in ("alarm", "warning"):
        concerns = dict.fromkeys(Kind, Flow.NONE)
        for alarm in active:
            if alarm.is_warning == (family == "warning"):
                concerns[alarm.kind] |= alarm.concerns
        sources[f"pack.{family}s"] = sum(1 << kind for kind in Kind if concerns[kind])
        sources |= {f"{family}.{kind.name.lower()}": bool(concerns[kind]) for kind in Kind}
        for kind, flow in itertools.product((Kind.HOT, Kind.COLD), (Flow.CHARGE, Flow.DISCHARGE)):
            sources[f"{family}.{kind.name}_to_{flow.name}".lower()] = flow in concerns[kind]
        if family == "alarm":
            sources |= {name: concerns[kind] == Flow.BOTH for kind, name in SHUTDOWNS.items()}
    return sources


class _Table:
    def __init__(self) -> None:
        self.known: dict[str, Value] = {}
        self.stale: list[str] = []

    def _put(self, source: str, value: Value | None) -> None:
        if value is None:
            self.stale.append(source)
        else:
            self.known[source] = value

    def add_all(self, values: Mapping[str, Value | None]) -> None:
        for source, value in values.items():
            self._put(source, value)

    def add_variable(self, snapshot: Snapshot, source: str, value: Value | None) -> None:
        """Without a value, the source is stale while the BMS's variables are, and else absent."""
        if value is not None or snapshot.stale & Part.DATA:
            self._put(source, value)

    def add_module(self, snapshot: Snapshot, index: int, names: _ModuleNames) -> None:
        count, voltage, current, temperature, lowest, highest = names.fields
        cells, module, known = snapshot.cells[index], snapshot.modules[index], self.known
        known[count] = snapshot.layout[index]
        self._put(voltage, pack.module_voltage(snapshot, index))
        if cells is None:
            self.stale += (lowest, highest, *names.cells_in_module, *names.cells_in_pack)
        elif cells:
            known[lowest], known[highest] = min(cells), max(cells)
            known.update(zip(names.cells_in_module, cells, strict=True))
            known.update(zip(names.cells_in_pack, cells, strict=True))
        if module is None:
            self.stale += (current, temperature)
        else:
            if module.current is not None:
                known[current] = module.current
            if module.temperatures:
                known[temperature] = max(module.temperatures)

    def add_pack(self, snapshot: Snapshot, wiring: Wiring) -> None:
        known = self.known
        known["pack.modules"], known["pack.cells"] = len(snapshot.layout), sum(snapshot.layout)
        voltage, current = pack.pack_voltage(snapshot, wiring), pack.pack_current(snapshot, wiring)
        self._put("pack.voltage", voltage)
        # A current in doubt is absent: were it stale, it would fail every read that spans it.
        if current is not None or not all(snapshot.modules):
            self._put("pack.current", current)
            power = None if voltage is None or current is None else voltage * current
            self._put("pack.power", power)
        if (cells := pack.all_cells(snapshot)) is None:
            self.stale += _CELL_STATISTICS
        elif cells:
            low, high = min(cells), max(cells)
            mean = sum(cells) / len(cells)
            figures = (low, high, mean, high - low, cells.index(low) + 1, cells.index(high) + 1)
            known.update(zip(_CELL_STATISTICS, figures, strict=True))
        if (temperatures := pack.all_temperatures(snapshot)) is None:
            self.stale += ("pack.temperature_min", "pack.temperature_max")
        elif temperatures:
            known["pack.temperature_min"] = min(temperatures)
            known["pack.temperature_max"] = max(temperatures)
        soc = known.get("estimate.soc") if snapshot.soc is None else snapshot.soc
        if soc is not None or snapshot.stale & Part.SOC:
            self._put("pack.soc", soc)
            self._put("pack.dod", None if soc is None else 100 - float(soc))

    def add_probes(self, snapshot: Snapshot) -> None:
        if (degrees := probes.cell_temperatures(snapshot)) is None:
            self.stale += CELL_TEMPERATURES
        else:
            self.known.update(cell_temperature_sources(degrees))
        self.add_variable(snapshot, "pack.mosfet_temperature", probes.mosfet_temperature(snapshot))

    def add_charge(
        self, snapshot: Snapshot, rated_ah: float | None, *, has_estimates: bool
    ) -> None:
        """The BMS's own figures, else the estimates, else what follows from the rating."""
        if snapshot.stale & Part.DATA or not has_estimates:
            self.stale += ("pack.soh", "pack.capacity_ah", "pack.remaining_ah")
            return
        # A capacity of 0 is a field left blank, and so is then the remaining charge.
        own = self.first("data.a_full", "data.a-full")
        capacity = own or self.first("estimate.capacity") or rated_ah
        remaining = self.first("data.a_rem", "data.a-rem")
        if remaining is None or own == remaining == 0:
            remaining = self.first("estimate.remaining_ah")
        if remaining is None and capacity and (soc := self.first("pack.soc")) is not None:
            remaining = capacity * soc / 100
        soh = self.first("data.soh") or self.first("estimate.soh")
        for name, value in (("soh", soh), ("capacity_ah", capacity), ("remaining_ah", remaining)):
            if value is not None or (name == "remaining_ah" and "pack.soc" in self.stale):
                self._put(f"pack.{name}", value)

    def first(self, *sources: str) -> float | None:
        found = (self.known.get(source, "") for source in sources)
        return next((value for value in found if not isinstance(value, str)), None)

    def add_blocking(self, snapshot: Snapshot) -> None:
        for source, way in zip(BLOCKING, ("charge", "discharge"), strict=True):
            says = (f"limit.{way}_allowed", f"pack.{way}_possible")
            blocks = not all(self.known.get(name, True) for name in says)
            self._put(source, int(blocks) if snapshot.valid else None)

    def add_charge_requests(self, snapshot: Snapshot) -> None:
        """A request counts only while charging is allowed, or an inverter might charge past 0 A."""
        for source, key in CHARGE_REQUESTS.items():
            if is_wanted := snapshot.data.get(key):
                is_stale = "limit.charge_allowed" in self.stale
                is_wanted = not is_stale and bool(self.known.get("limit.charge_allowed", True))
            self.add_variable(snapshot, source, is_wanted)

    def add_keyed(self, snapshot: Snapshot) -> None:
        keyed: dict[str, Mapping[str, Value]] = {
            "config": snapshot.config,
            "data": snapshot.data,
            "event": snapshot.events,
        }
        for family, pairs in keyed.items():
            self.known.update({f"{family}.{key}": value for key, value in pairs.items()})
        active = None if snapshot.stale & Part.EVENTS else sum(snapshot.events.values())
        self._put("pack.active_events", active)
        self._put("pack.any_event", None if active is None else active > 0)

    def add_state(self, snapshot: Snapshot) -> None:
        if snapshot.stale & Part.EVENTS:
            self.stale += STATES
            return
        for source, state_of in STATES.items():
            if (state := state_of(snapshot)) is not None:
                self.known[source] = state

    def add_alarms(self, snapshot: Snapshot) -> None:
        if snapshot.stale & Part.EVENTS:
            self.stale += ("pack.alarms", "pack.warnings")
        else:
            self.known.update(_alarm_sources(snapshot.alarms))
        if (flow := pack.possible_flow(snapshot)) is not None:
            states = (flow.value, Flow.CHARGE in flow, Flow.DISCHARGE in flow)
            self.known.update(zip(_SWITCHES, states, strict=True))
        elif snapshot.stale & Part.DATA:
            self.stale += _SWITCHES
