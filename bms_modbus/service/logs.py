"""One line for each event on standard error, whatever text a BMS or a client sends."""

import json
import logging
import re
import sys
from typing import Literal, TypeAlias

import structlog
from structlog.typing import EventDict, Processor

from bms_modbus.errors import printable

LogLevel: TypeAlias = Literal["debug", "info", "warning", "error"]
LogFormat: TypeAlias = Literal["console", "json"]

_BARE_VALUE = re.compile(r"[^\s\"'=]+")


def configure_logging(level: LogLevel, log_format: LogFormat) -> None:
    render: Processor = _console if log_format == "console" else structlog.processors.JSONRenderer()
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            structlog.processors.format_exc_info,
            render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(getattr(logging, level.upper())),
        logger_factory=lambda *_: _Stderr(),
    )


def dropped_lines_warning(count: int) -> str:
    """The line that stands where others are missing. It is shown at every log level."""
    renderer = structlog.wrap_logger(structlog.ReturnLogger(), wrapper_class=structlog.BoundLogger)
    line = renderer.warning("log lines were dropped, as standard error took no more", lines=count)
    return f"{line}\n"


class _Stderr:
    """A log that cannot be written, on a full disk say, must not stop the service."""

    def msg(self, line: str) -> None:
        try:
            sys.stderr.write(line + "\n")
            sys.stderr.flush()
        except (OSError, ValueError):
            pass

    debug = info = warning = error = critical = exception = msg


def _console(_logger: object, _method: str, event: EventDict) -> str:
    trace = event.pop("exception", None)
    head = f"{event.pop('timestamp')[:23]}Z {event.pop('level'):7} {event.pop('event')}"
    line = printable(" ".join([head, *(f"{key}={_value(value)}" for key, value in event.items())]))
    return f"{line}\n{trace}" if trace else line


def _value(value: object) -> str:
    text = str(value)
    return text if _BARE_VALUE.fullmatch(text) else json.dumps(text, ensure_ascii=False)
