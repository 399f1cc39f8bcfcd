"""Prometheus metrics, in base units. What is stale has no sample, but a current limit is 0."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest

from bms_modbus import __version__
from bms_modbus.battery.snapshot import Snapshot
from bms_modbus.errors import printable
from bms_modbus.gateway.unit import Unit
from bms_modbus.history.journal import Journal
from bms_modbus.modbus.server.clients import Clients
from bms_modbus.registers.sources import NEVER_HELD
from bms_modbus.registers.values import Values
from bms_modbus.streams import dropped_log_lines

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SAMPLES_IN_A_PIECE = 100
# Against a BMS that makes up keys without end.
_MOST_EVENTS = 500

_Sample: TypeAlias = tuple[dict[str, str], float]

# Name, help.
_GATEWAY = {
    "bms_gateway_info": "Always 1; the label has the version",
    "bms_modbus_clients": "Modbus clients that are connected",
    "bms_log_dropped_lines_total": "Log lines lost while standard error could not be written",
    "bms_history_up": "Whether the history is being recorded",
    "bms_history_dropped_records_total": "Records lost while the history could not be written",
}
_STATUS = {
    "bms_battery_info": "Always 1; the labels have the unit id and the driver",
    "bms_link_up": "Whether the BMS answers",
    "bms_link_fault": "Why the link is down, as in register 5; 0 while it is up",
    "bms_data_valid": "Whether all cells, modules and events are fresh",
    "bms_data_age_seconds": "Age of the oldest measurement of the last poll",
    "bms_polls_total": "Polls that brought data",
    "bms_requests_total": "Frames sent to the BMS",
    "bms_timeouts_total": "Frames that the BMS did not answer in time",
    "bms_bad_replies_total": "Replies that were damaged or made no sense",
    "bms_outages_total": "Times that the link went down",
    "bms_writes_total": "Settings changed in the BMS and confirmed",
    "bms_failed_writes_total": "Writes answered with an exception",
    "bms_bank_packs": "Packs in the bank, or 1 for a battery",
    "bms_bank_fresh_packs": "How many of them are fresh",
    "bms_bank_pack_info": "Always 1; the labels name the battery that is each module of a bank",
    "bms_event_active": "Whether the BMS reports the event",
    "bms_event_latched": "Whether the event has been active since the latches were cleared",
}
# Name: source, factor to the base unit, help.
_MEASURED: dict[str, tuple[str, float, str]] = {
    "bms_pack_cells": ("pack.cells", 1, "Number of cells"),
    "bms_pack_voltage_volts": ("pack.voltage", 1, "Pack voltage"),
    "bms_pack_current_amperes": ("pack.current", 1, "Pack current, positive when charging"),
    "bms_pack_power_watts": ("pack.power", 1, "Pack power, positive when charging"),
    "bms_pack_soc_ratio": ("pack.soc", 0.01, "State of charge: the BMS's own, else the estimate"),
    "bms_pack_cell_min_volts": ("pack.cell_min", 1, "Lowest cell voltage"),
    "bms_pack_cell_max_volts": ("pack.cell_max", 1, "Highest cell voltage"),
    "bms_pack_temperature_min_celsius": ("pack.temperature_min", 1, "Lowest temperature"),
    "bms_pack_temperature_max_celsius": ("pack.temperature_max", 1, "Highest temperature"),
    "bms_pack_active_events": ("pack.active_events", 1, "Number of active events"),
    "bms_pack_soh_ratio": ("pack.soh", 0.01, "State of health: the BMS's own, else the estimate"),
    "bms_pack_capacity_coulombs": ("pack.capacity_ah", 3600, "Charge when full"),
    "bms_pack_remaining_coulombs": ("pack.remaining_ah", 3600, "Charge that is left"),
    "bms_limit_charge_voltage_volts": ("limit.charge_voltage", 1, "Charge voltage limit"),
    "bms_limit_discharge_voltage_volts": ("limit.discharge_voltage", 1, "Discharge voltage limit"),
    "bms_limit_charge_current_amperes": ("limit.charge_current", 1, "The most current in"),
    "bms_limit_discharge_current_amperes": ("limit.discharge_current", 1, "The most current out"),
    "bms_limit_charge_rule": ("limit.charge_rule", 1, "What sets that limit, as in register 128"),
    "bms_limit_discharge_rule": ("limit.discharge_rule", 1, "The same, as in register 129"),
    "bms_bank_blocking_charge_packs": ("bank.blocking_charge", 1, "Packs that take no current"),
    "bms_bank_blocking_discharge_packs": ("bank.blocking_discharge", 1, "Packs that give none"),
    "bms_module_voltage_volts": ("module.{m}.voltage", 1, "Module voltage"),
    "bms_module_current_amperes": ("module.{m}.current", 1, "Module current"),
    "bms_module_temperature_celsius": ("module.{m}.temperature", 1, "The module's hottest sensor"),
    "bms_cell_voltage_volts": ("cell.{n}.voltage", 1, "Cell voltage"),
    "bms_estimate_cell_resistance_ohms": ("estimate.cell.{n}.resistance", 1, "Cell resistance"),
    "bms_estimate_soc_ratio": ("estimate.soc", 0.01, "Estimated state of charge"),
    "bms_estimate_soh_ratio": ("estimate.soh", 0.01, "Measured over rated capacity"),
}
for _name, _source, _text in (
    ("charge_in_coulombs", "estimate.ah_in", "Charge taken in"),
    ("charge_out_coulombs", "estimate.ah_out", "Charge given out"),
    ("energy_in_joules", "estimate.wh_in", "Energy taken in"),
    ("energy_out_joules", "estimate.wh_out", "Energy given out"),
):
    # Counters start from 0: Prometheus takes any fall for that, and a saved total can be older.
    _MEASURED[f"bms_estimate_{_name}_total"] = (f"{_source}_since_start", 3600, _text)
    _MEASURED[f"bms_estimate_lifetime_{_name}"] = (_source, 3600, f"{_text}, over all restarts")
HELP = _GATEWAY | _STATUS | {name: text for name, (_, _, text) in _MEASURED.items()}


@dataclass(frozen=True)
class _Moment:
    """A battery as the scrape found it, since polls go on between the pieces."""

    label: dict[str, str]
    layout: tuple[int, ...]
    values: Values
    status: dict[str, list[_Sample]]

    def samples(self, name: str) -> Iterator[_Sample]:
        if name not in _MEASURED:
            yield from ((self.label | labels, value) for labels, value in self.status.get(name, ()))
            return
        pattern, factor, _ = _MEASURED[name]
        for labels, source in _expanded(pattern, self.layout):
            if (value := self.values.known.get(source)) is not None:
                yield self.label | labels, round(float(value) * factor, 9)
            elif source in NEVER_HELD and self.values.is_stale(source):
                yield self.label | labels, 0


class _Single:
    """A collector of one family."""

    def __init__(self, name: str, samples: Sequence[_Sample]) -> None:
        kind = "counter" if name.endswith("_total") else "gauge"
        self._family = Metric(name.removesuffix("_total"), HELP[name], kind)
        for labels, value in samples:
            self._family.add_sample(name, labels, value)

    def collect(self) -> list[Metric]:
        return [self._family]


def exposition(
    batteries: Sequence[Unit], clients: Clients, journal: Journal | None
) -> Iterator[bytes]:
    """In pieces of about a millisecond's work each."""
    own: dict[str, list[_Sample]] = {
        "bms_gateway_info": [({"version": __version__}, 1)],
        "bms_modbus_clients": [({}, len(clients.connected))],
        "bms_log_dropped_lines_total": [({}, dropped_log_lines())],
    }
    if journal:
        own["bms_history_up"] = [({}, not journal.problem)]
        own["bms_history_dropped_records_total"] = [({}, journal.dropped)]
    moments = [_moment(battery) for battery in batteries]
    for name in HELP:
        samples = itertools.chain(own.get(name, ()), *(moment.samples(name) for moment in moments))
        header_lines = 0
        while some := list(itertools.islice(samples, _SAMPLES_IN_A_PIECE)):
            yield generate_latest(_Single(name, some)).split(b"\n", header_lines)[-1]
            header_lines = 2  # HELP and TYPE may come only once
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    yield generate_latest(registry)


def _moment(battery: Unit) -> _Moment:
    status, counters, snapshot = battery.status, battery.status.line, battery.snapshot
    plain = {
        "bms_link_up": battery.status.link.name.lower() == "online",
        "bms_link_fault": status.fault,
        "bms_data_valid": snapshot.valid,
        "bms_data_age_seconds": battery.data_age,
        "bms_polls_total": status.polls,
        "bms_requests_total": counters.requests,
        "bms_timeouts_total": counters.timeouts,
        "bms_bad_replies_total": counters.bad_replies,
        "bms_outages_total": status.outages,
        "bms_writes_total": status.writes,
        "bms_failed_writes_total": status.failed_writes,
        "bms_bank_packs": len(battery.members) or 1,
        "bms_bank_fresh_packs": battery.fresh_packs,
    }
    samples: dict[str, list[_Sample]] = {
        name: [({}, value)] for name, value in plain.items() if value is not None
    }
    samples["bms_battery_info"] = [({"unit": str(battery.id), "driver": battery.model}, 1)]
    samples["bms_bank_pack_info"] = [
        ({"module": str(number), "pack": printable(pack.name)}, 1)
        for number, pack in enumerate(battery.members, 1)
    ]
    active = {key for key, is_active in snapshot.events.items() if is_active}
    samples["bms_event_active"] = _flags(snapshot, active)
    samples["bms_event_latched"] = _flags(snapshot, set(battery.latched))
    return _Moment({"battery": printable(battery.name)}, snapshot.layout, battery.values, samples)


def _flags(snapshot: Snapshot, raised: set[str]) -> list[_Sample]:
    """Keys that are alike once escaped make one series, as a repeated one fails the scrape."""
    flags = dict.fromkeys(map(printable, sorted(raised)), 1)
    for key in snapshot.events:
        flags.setdefault(printable(key), 0)
    return [({"event": key}, flag) for key, flag in itertools.islice(flags.items(), _MOST_EVENTS)]


def _expanded(pattern: str, layout: tuple[int, ...]) -> Iterator[tuple[dict[str, str], str]]:
    if "{" not in pattern:
        yield {}, pattern
        return
    numbers = itertools.count(1)
    for module, count in enumerate(layout, 1):
        if "{m}" in pattern:
            yield {"module": str(module)}, pattern.format(m=module)
            continue
        for cell in range(1, count + 1):
            yield {"module": str(module), "cell": str(cell)}, pattern.format(n=next(numbers))
