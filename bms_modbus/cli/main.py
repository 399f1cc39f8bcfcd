"""The `bms-modbus` command."""

import io
import sys
from typing import Annotated

import typer

from bms_modbus import __version__
from bms_modbus.cli import (
    capture,
    config,
    demo,
    estimate,
    history,
    init,
    learn,
    maps,
    password,
    points,
    report,
    run,
    simulate,
    tags,
)
from bms_modbus.cli.options import StrictCommand
from bms_modbus.errors import UserError, printable

app = typer.Typer(
    help="A gateway from a battery management system's UART to Modbus. Try `bms-modbus demo`.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    init.init,
    run.run,
    points.read,
    points.write,
    maps.check,
    maps.registers,
    tags.tags,
    password.password,
    simulate.simulate,
    capture.capture,
    estimate.estimate,
    learn.learn,
    report.report,
):
    app.command()(command)
_GROUPS = {"config": config.app, "history": history.app}
for name, group in _GROUPS.items():
    app.add_typer(group, name=name)
for group in (app, *_GROUPS.values()):
    for registered in group.registered_commands:
        registered.cls = StrictCommand


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bms-modbus {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version)
    ] = False,
) -> None:
    pass


def main() -> None:
    # Redirected output on Windows has a legacy code page, which may lack a BMS's characters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="bms-modbus")
    except UserError as error:
        for message in error.messages:
            print(f"error: {printable(message)}", file=sys.stderr)
        sys.exit(error.exit_code)
