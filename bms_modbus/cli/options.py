"""Options that several commands share. Numbers are taken as text, and read as files read them."""

import functools
import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand, TyperOption

from bms_modbus.errors import InputError

if TYPE_CHECKING:
    from bms_modbus.commissioning.target import Target as Target
else:
    Target = Any

T = TypeVar("T")
Command = Callable[..., None]


class StrictCommand(TyperCommand):
    """Refuses a second value for a flag that takes one. The parser would keep only the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        rest = super().parse_args(ctx, args)  # first, so that --help still works
        for flag in given:
            takes_one = isinstance(flag, TyperOption) and not (flag.multiple or flag.is_flag)
            if takes_one and (times := given.count(flag)) > 1:
                names = " or ".join(flag.opts)
                raise InputError(f"{names} is given {times} times, but this command takes only one")
        return rest


def option(*names: str, metavar: str | None = None, text: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def parsed(flag: str, text: str, parse: Callable[[str], T]) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def refuse_workbook(output: Path | None, kind: str, mend: str = "choose another name") -> None:
    """Excel goes by the name, and would call the file damaged."""
    if output and output.suffix.lower() in WORKBOOKS:
        raise InputError(f"--output: {output} names a workbook, and this writes {kind}; {mend}")


Driver = Annotated[str, typer.Option("--driver", metavar="NAME", help="Such as tul, jbd or pace.")]
DEFAULT_CONNECT = "127.0.0.1:5020"


def _flag(kind: Any, flag: str, metavar: str, text: str, **limits: Any) -> Any:
    return Annotated[kind | None, typer.Option(flag, metavar=metavar, help=text, **limits)]


# By the field of Target that each fills.
_TARGET_FLAGS = {
    "settings": _flag(Path, "--settings", "FILE", "The gateway's; gives address, unit and map."),
    "battery": _flag(str, "--battery", "NAME", "A battery or a bank."),
    "connect": _flag(str, "--connect", "HOST:PORT", f"The gateway. Default: {DEFAULT_CONNECT}."),
    "unit": _flag(int, "--unit", "ID", "In place of --battery.", min=0, max=255),
    "map_name": _flag(str, "--map", "MAP", "The gateway's map. Default: that of its driver."),
    "tls_cert": _flag(Path, "--tls-cert", "PEM", "Connect by TLS, with this client certificate."),
    "tls_key": _flag(Path, "--tls-key", "PEM", "Its private key, unless that file has it."),
    "tls_ca": _flag(Path, "--tls-ca", "PEM", "The authority of the gateway's certificate."),
}
_BATTERIES = _flag(list[str], "--battery", "NAME", "A battery or a bank. Repeatable.")


def reaches_gateway(
    without: Collection[str] = (), *, several: bool = False
) -> Callable[[Command], Command]:
    """Gives a command the flags that name a gateway, and hands them to it as `target`.

    That is annotated as `Target` from this module, which spares `--help` the real one's imports.
    With `several`, the command gets `targets` instead, with one for each `--battery`.
    """
    kinds = _TARGET_FLAGS | ({"battery": _BATTERIES} if several else {})
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in kinds.items()
        if name not in without
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            from bms_modbus.commissioning.target import Target

            given = {flag.name: arguments.pop(flag.name) for flag in flags}
            if several:
                names = dict.fromkeys(given.pop("battery") or [None])
                command(**arguments, targets=[Target(battery=name, **given) for name in names])
            else:
                command(**arguments, target=Target(**given))

        parameters = inspect.signature(command).parameters.values()
        own = [p for p in parameters if p.name not in ("target", "targets")]
        run.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in (*own, *flags)}
        return run

    return decorate
