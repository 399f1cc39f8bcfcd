"""`read` and `write`."""

import sys
from typing import Annotated

import typer

from bms_modbus.cli.options import Target, option, reaches_gateway
from bms_modbus.errors import InputError, quoted


@reaches_gateway(several=True)
def read(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...",
            help="Names, BMS keys, patterns such as 'cell_*', addresses (102), references (30103).",
        ),
    ] = None,
    as_json: Annotated[bool, option("--json", text="One object of values by name.")] = False,
    watch: Annotated[bool, option("--watch", text="Keep reading, until Ctrl-C.")] = False,
    interval: Annotated[float, typer.Option(min=0.05, metavar="S", help="For --watch.")] = 1,
    *,
    targets: list[Target],
) -> None:
    """Show a running gateway's points in real units; without names, all that have a value."""
    from bms_modbus.commissioning.connecting import connected_to_each, naming
    from bms_modbus.commissioning.point_values import Selection, as_json_text, as_lines, failures

    with connected_to_each(targets) as batteries:
        selections = []
        try:
            for battery in batteries:
                with naming(battery.name):
                    selections.append(Selection(battery, names or [], brief=watch and not as_json))
        except InputError as error:
            if targets[0].settings or targets[0].map_name:
                raise
            raise InputError(f"{error} (for a gateway with another map, add --map)") from None
        if watch:
            from bms_modbus.cli.live_table import keep_showing

            units = ", ".join(f"unit {battery.remote.unit}" for battery in batteries)
            title = f"{batteries[0].remote.address} {units}"
            keep_showing(selections, interval, as_json=as_json, title=title)
            return
        results = [selection.read() for selection in selections]
    print(as_json_text(results) if as_json else "\n".join(as_lines(results)))
    if failed := failures(results):
        print("\n".join(f"error: {failure}" for failure in failed), file=sys.stderr)
        raise typer.Exit(1)


@reaches_gateway(several=True)
def write(
    assignments: Annotated[
        list[str], typer.Argument(metavar="NAME=VALUE...", help="Names or BMS keys; real units.")
    ],
    *,
    targets: list[Target],
) -> None:
    """Change BMS settings through a running gateway. Success means that the BMS holds them."""
    from bms_modbus.commissioning.assignments import write_to_each
    from bms_modbus.commissioning.connecting import connected_to_each

    for assignment in assignments:
        if "=" not in assignment:
            raise InputError(f"{quoted(assignment)} has no value; write NAME=VALUE")
    with connected_to_each(targets, to_settings=True) as batteries:
        for line in write_to_each(batteries, assignments):
            print(line, flush=True)
