"""Which batteries share a port, and whether they can. No I/O but for resolving a port's links."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

from bms_modbus.errors import quoted
from bms_modbus.files.schema import FieldError
from bms_modbus.gateway.settings import BatterySettings
from bms_modbus.gateway.sweep import MOST_SLOWED, Sweep, stale_after, stale_after_silence


def device_of(port: str) -> str:
    """One name for a port, whichever link or spelling leads to it."""
    return port.lower() if "://" in port else os.path.normcase(os.path.realpath(port))


def shared_buses(batteries: Sequence[BatterySettings]) -> list[list[BatterySettings]]:
    ports: dict[str, list[BatterySettings]] = {}
    for battery in batteries:
        ports.setdefault(device_of(battery.port), []).append(battery)
    return [packs for packs in ports.values() if len(packs) > 1]


def sweep_times(batteries: Sequence[BatterySettings]) -> Iterator[str]:
    """By the bytes and pauses of packs of 16 cells."""
    for packs in shared_buses(batteries):
        first, sweep = packs[0], Sweep(packs)
        time = "only listening" if first.listen_only else f"a sweep takes {sweep.seconds:.1f} s"
        lasting, slowest = (
            max(pack.poll_interval + stale_after(pack, sweep, slowed) for pack in packs)
            for slowed in (1, MOST_SLOWED)
        )
        yield (
            f"bus {first.port}: {len(packs)} {first.driver} packs at {first.line.baud} baud; "
            f"{time}, and values are stale after {lasting:.0f} s"
        )
        cut_off = max(pack.poll_interval + stale_after_silence(pack) for pack in packs)
        if not first.listen_only and round(cut_off) < round(lasting):
            yield f"  If no pack answers at all, that takes only {cut_off:.0f} s."
        if round(slowest) > round(lasting):
            yield f"  If the log says that the packs answer slowly, it takes up to {slowest:.0f} s."
        for pack in packs if not first.listen_only else ():
            lasts = pack.poll_interval + stale_after(pack, sweep)
            if lasts < sweep.seconds or not sweep.leaves_room(pack):
                when = "within a sweep" if lasts < sweep.seconds else "while settings are read"
                yield f"hint: {pack.label} would go stale {when}; remove its stale_after"


def misfits_on_buses(batteries: Sequence[BatterySettings]) -> Iterator[FieldError]:
    """For each battery that does not fit those before it on its port."""
    earlier: dict[str, list[int]] = {}
    for index, battery in enumerate(batteries):
        neighbours = earlier.setdefault(device_of(battery.port), [])
        for other in neighbours:
            if clash := _clash(battery, batteries[other], f"battery {other + 1} of the list"):
                yield FieldError(("batteries", index, clash[0]), clash[1])
                break
        else:
            neighbours.append(index)


def _clash(battery: BatterySettings, other: BatterySettings, who: str) -> tuple[str, str] | None:
    line, others = battery.line, replace(other.line, name=battery.port)
    shared = f"{who} is on this port too"
    if not (battery.kind.bus or other.kind.bus):
        return "port", (
            f"{quoted(battery.port)} is repeated: {who} has it too; give each its own port, as "
            f"{battery.driver} boards have no address"
        )
    if battery.driver != other.driver:
        return "driver", f"{shared}, as a {other.driver}; a bus takes one driver"
    if line.baud != others.baud:
        return "baud", f"{shared}, at {others.baud} baud; a bus has one rate"
    if line != others:
        field = next(name for name, value in vars(line).items() if value != vars(others)[name])
        return field, f"{shared}, with another {field}; give both the same"
    if battery.listen_only != other.listen_only:
        return "listen_only", f"{shared}; either all on a bus only listen, or none does"
    if battery.address is None or other.address is None:
        return "address", f"{shared}; give each its address on the bus"
    if battery.address == other.address:
        return "address", f"{battery.address} is repeated: {who} has it on this port too"
    return None
