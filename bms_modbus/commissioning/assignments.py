"""What `write` does: it checks every value for every battery, and then writes them in order."""

from collections.abc import Iterator, Sequence

from bms_modbus.commissioning.connecting import Reached, naming
from bms_modbus.commissioning.point_values import in_words
from bms_modbus.errors import UserError
from bms_modbus.modbus.client import RefusedError, Remote
from bms_modbus.registers.points import Point
from bms_modbus.registers.typed_values import encode_for_write

Changes = list[tuple[Point, bytes]]


def write_to_each(batteries: Sequence[Reached], assignments: Sequence[str]) -> Iterator[str]:
    """Yields a line for each value that a BMS has confirmed. The first failure ends it."""
    plans = []
    for battery in batteries:
        with naming(battery.name):
            plans.append(_checked(battery, assignments))
            if len(batteries) > 1:
                _check_ready(battery.remote, plans[-1])
    for number, (battery, changes) in enumerate(zip(batteries, plans, strict=True), 1):
        try:
            yield from map(battery.named, _write(battery.remote, changes))
        except UserError as error:
            others = ", ".join(other.name for other in batteries[number:])
            rest = f"; nothing was sent to {others}" if others else ""
            raise UserError(battery.named(f"{error}{rest}")) from None


def _checked(battery: Reached, assignments: Sequence[str]) -> Changes:
    pairs = [assignment.partition("=")[::2] for assignment in assignments]
    points = [(battery.register_map.find(name.strip()), text) for name, text in pairs]
    for point, _ in points:
        battery.remote.check_served(point, battery.register_map)
    return [(point, encode_for_write(point, text)) for point, text in points]


def _check_ready(remote: Remote, changes: Changes) -> None:
    """Finds now what the gateway would refuse only after other batteries have been changed."""
    settings = [point for point, _ in changes if point.key]
    if not settings or remote.settings is None:  # an older gateway cannot be asked
        return
    device = remote.device()
    if device.fault:
        raise UserError(f"nothing was written, as this BMS is offline: {device.fault}")
    for point in settings:
        if point.source not in device.sources:
            raise UserError(f"nothing was written, as this BMS has not reported {point.name}")


def _write(remote: Remote, changes: Changes) -> Iterator[str]:
    for number, (point, data) in enumerate(changes, 1):
        before = remote.read([point])[point]
        try:
            remote.write(point, data)
        except RefusedError as error:
            rest = "; the points after it were not sent" if number < len(changes) else ""
            raise UserError(f"{point.name}: {error}{rest}") from None
        now = in_words(point, point.entry.coding.decode(data))
        yield f"{point.name} = {now} (was {in_words(point, before)})"
