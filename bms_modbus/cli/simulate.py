"""`simulate`."""

import signal
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bms_modbus.cli.options import option, parsed
from bms_modbus.errors import InputError, UserError, one_of

if TYPE_CHECKING:
    from bms_modbus.drivers.base import DriverKind
    from bms_modbus.drivers.simulation.device import Device
    from bms_modbus.drivers.simulation.endpoints import Endpoint

Text = str | None
Texts = list[str] | None
SimulatedDriver = Annotated[
    Text, option("--driver", metavar="NAME", text="Such as jbd (tul, or pace for several packs).")
]
Packs = Annotated[Text, option("--packs", metavar="N", text="So many packs on one bus (1).")]

_DEFAULT_FAULT_RATE = 0.05
_WINDOWS_LISTEN = "127.0.0.1:7000"
_WITH_REPLAY = (
    "replay",
    "link",
    "listen",
    "port",
    "baud",
    "fault",
    "mute",
    "late_by",
    "seed",
    "trace",
)


def simulate(
    context: typer.Context,
    driver: SimulatedDriver = None,
    packs: Packs = None,
    address: Annotated[Text, option(metavar="N", text="Of the first pack (the usual).")] = None,
    master: Annotated[bool, option("--master", text="The first pack polls the others.")] = False,
    replay: Annotated[Path | None, option(metavar="FILE", text="Play a capture.")] = None,
    link: Annotated[
        Path | None, option(metavar="PATH", text="A lasting name for the pseudo-terminal.")
    ] = None,
    listen: Annotated[Text, option(metavar="HOST:PORT", text="Be on a TCP socket instead.")] = None,
    port: Annotated[Text, option(metavar="DEVICE", text="Be on a serial port instead.")] = None,
    baud: Annotated[int | None, option(metavar="N", text="Be as slow as this baud rate.")] = None,
    cells: Annotated[Text, option(metavar="LAYOUT", text="Of each module: 4,4,6 or 8x16.")] = None,
    current: Annotated[Text, option(metavar="A", text="Hold the current; + charges.")] = None,
    temperature: Annotated[Text, option(metavar="C", text="Hold the temperature.")] = None,
    worn_cell: Annotated[Text, option(metavar="N", text="Double this cell's resistance.")] = None,
    setting: Annotated[
        Texts, option("--set", metavar="KEY=VALUE", text="Start with this setting. Repeatable.")
    ] = None,
    event: Annotated[Texts, option(metavar="KEY", text="Hold an event active. Repeatable.")] = None,
    fault: Annotated[
        Texts,
        option(
            metavar="KIND[=RATE]",
            text="Chance at each request (0.05) of: late, lost, doubled, cut, flipped, "
            "false-start, boot-text, echo, reboot, topology, malformed, or all. Repeatable.",
        ),
    ] = None,
    mute: Annotated[
        Texts, option(metavar="KIND", text="Never answer this kind of request.")
    ] = None,
    late_by: Annotated[Text, option(metavar="S", text="Least delay of a late reply (0.8).")] = None,
    seed: Annotated[int, option(metavar="N", text="For the cells and the faults (0).")] = 0,
    trace: Annotated[bool, option("--trace", text="Print each request that arrives.")] = False,
) -> None:
    """Run a simulated BMS, on a pseudo-terminal unless told otherwise. Prints its port first."""
    from bms_modbus.drivers.simulation import rack
    from bms_modbus.drivers.simulation.faults import Faults
    from bms_modbus.drivers.simulation.simulator import Simulator
    from bms_modbus.link.opening import LOWEST_BAUD

    _refuse_repeated_keys("--set", setting or [])
    _refuse_repeated_keys("--fault", fault or [])
    if replay:
        kind, devices = _replayed(replay, context)
    else:
        kind, count = kind_and_count(driver, packs)
        addresses = _addresses(kind, count, address, master=master)
        layout = parsed("--cells", cells, partial(rack.parse_layout, kind)) if cells else None
        devices = rack.build_rack(kind, addresses, layout, seed, with_master=master)
    for device in devices:
        device.pack.pinned_current = _number("--current", current, -300, 300)
        device.pack.pinned_temperature = _number("--temperature", temperature, -40, 99)
        if worn_cell is not None:
            parsed("--worn-cell", worn_cell, partial(rack.wear, device.pack))
        for assignment in setting or ():
            parsed("--set", assignment, partial(rack.assign, device))
        for key in event or ():
            parsed("--event", key, device.trip)
    faults = Faults(
        {name: rate for text in fault or () for name, rate in parsed("--fault", text, _rates)},
        [parsed("--mute", name, lambda n: one_of(n, device.request_kinds)) for name in mute or ()],
        seed,
        _number("--late-by", late_by, 0.001, 3600) or Faults().late_by,
    )
    if baud is not None and baud < LOWEST_BAUD:
        raise InputError(f"--baud: {baud} is too low; use a rate such as {kind.baud}")

    def show(request: bytes) -> None:
        if trace:
            print(device.requests.redact(request).hex(" ").upper(), flush=True)

    endpoint = _endpoint(link, listen, port, baud or kind.baud)
    simulator = Simulator(devices, endpoint, faults, baud, show)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: simulator.stop())
    print(endpoint.port, flush=True)
    where = "PORT" if port else endpoint.port
    line = f"--driver {kind.name} --port {where}"
    if len(devices) > 1 or master:
        print(f"Find the packs with: bms-modbus init site {line}", file=sys.stderr)
    else:
        line += f" --address {device.address}" if kind.bus else ""
        print(f"Serve it with: bms-modbus run {line}", file=sys.stderr)
    try:
        simulator.run()
    except OSError as error:
        raise UserError(f"lost the simulator's port: {error}") from None


def kind_and_count(driver: str | None, packs: str | None) -> "tuple[DriverKind, int]":
    from bms_modbus.drivers import driver_kind
    from bms_modbus.drivers.simulation.rack import parse_count

    kind = driver_kind(driver or ("tul" if packs in (None, "1") else "pace"))
    return kind, parsed("--packs", packs or "1", partial(parse_count, kind))


def _replayed(file: Path, context: typer.Context) -> "tuple[DriverKind, list[Device]]":
    from bms_modbus.commissioning.captures.capture_file import read_capture
    from bms_modbus.commissioning.captures.replay import replaying

    capture = read_capture(file)
    for flag in context.command.params:
        given = context.params[str(flag.name)]
        if given and flag.name not in _WITH_REPLAY and given != capture.driver:
            raise InputError(f"{flag.opts[0]}: a capture plays as it was recorded; remove it")
    return capture.kind, [replaying(capture)]


def _addresses(kind: "DriverKind", count: int, address: str | None, *, master: bool) -> range:
    from bms_modbus.drivers.simulation.rack import addresses_for, master_address
    from bms_modbus.files.schema import parse_integer

    if master and address:
        raise InputError("--master: its address is fixed; remove --address")
    if master:
        return parsed("--master", "", lambda _: addresses_for(kind, count, master_address(kind)))
    if address is None:
        return addresses_for(kind, count)
    return parsed("--address", address, lambda a: addresses_for(kind, count, parse_integer(a)))


def _endpoint(link: Path | None, listen: str | None, port: str | None, baud: int) -> "Endpoint":
    from bms_modbus.drivers.simulation import endpoints
    from bms_modbus.link.addresses import listen_on, parse_address
    from bms_modbus.link.opening import PortSettings

    if sum(map(bool, (link, listen, port))) > 1:
        raise InputError("give only one of --link, --listen and --port")
    if port:
        return endpoints.SerialEndpoint(PortSettings(port, baud))
    if listen or (sys.platform == "win32" and not link):
        address = parsed("--listen", listen or _WINDOWS_LISTEN, parse_address)
        return endpoints.SocketEndpoint(listen_on(address))
    return endpoints.PtyEndpoint(link)


def _number(flag: str, text: str | None, lowest: float, highest: float) -> float | None:
    from bms_modbus.files.schema import parse_number

    number = None if text is None else parsed(flag, text, parse_number)
    if number is not None and not lowest <= number <= highest:
        raise InputError(f"{flag}: use {lowest} to {highest}, not {number}")
    return number


def _refuse_repeated_keys(flag: str, assignments: list[str]) -> None:
    keys = [assignment.partition("=")[0] for assignment in assignments]
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{flag} is given {keys.count(key)} times for {key}; keep one")


def _rates(text: str) -> list[tuple[str, float]]:
    from bms_modbus.drivers.simulation.faults import FAULTS

    name, _, number = text.partition("=")
    rate = _number("--fault", number or None, 0, 1)
    names = FAULTS if one_of(name, [*FAULTS, "all"]) == "all" else [name]
    return [(name, _DEFAULT_FAULT_RATE if rate is None else rate) for name in names]
