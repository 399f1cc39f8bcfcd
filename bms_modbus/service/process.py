"""Runs a gateway as a process: its event loop, its signals and its exit code."""

import asyncio
import contextlib
import signal
import sys
from collections.abc import Callable
from typing import Any

import structlog

from bms_modbus.errors import UserError
from bms_modbus.service.app import Gateway
from bms_modbus.service.logs import configure_logging, dropped_lines_warning
from bms_modbus.service.setup import Setup
from bms_modbus.streams import queue_standard_streams

log = structlog.get_logger()


def run_gateway(setup: Setup, on_ready: Callable[[Gateway], None] = lambda gateway: None) -> None:
    configure_logging(setup.settings.log_level, setup.settings.log_format)
    queue_standard_streams(dropped_lines_warning)
    for hint in setup.hints():
        log.warning(hint)
    _allow_many_files()
    with asyncio.Runner(loop_factory=_fastest_loop()) as runner:
        failed = runner.run(_main(setup, on_ready))
    if failed:
        raise UserError("stopped by the internal error above; please report it")


async def _main(setup: Setup, on_ready: Callable[[Gateway], None]) -> bool:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    failures: list[object] = []

    def on_stray_error(_loop: object, context: dict[str, Any]) -> None:
        log.error(context["message"], exc_info=context.get("exception"))
        # One connection is closed and the rest go on. Any other callback may have left values
        # that nothing will ever mark stale.
        if "handle" in context or ("exception" in context and "transport" not in context):
            failures.append(context)
            stop.set()

    loop.set_exception_handler(on_stray_error)
    _stop_on_signals(loop, stop)
    gateway = Gateway(setup)
    try:
        await gateway.run(stop, lambda: on_ready(gateway))
    except ExceptionGroup as errors:
        log.error("a task failed", exc_info=errors)
        return True
    return bool(failures)


def _stop_on_signals(loop: asyncio.AbstractEventLoop, stop: asyncio.Event) -> None:
    def on_signal(number: int, act: Callable[[], object]) -> None:
        try:
            loop.add_signal_handler(number, act)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(act))

    def hang_up() -> None:
        log.warning("stopping on SIGHUP; the settings are read again at the next start")
        stop.set()

    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            on_signal(getattr(signal, name), stop.set)
    if sys.platform != "win32":
        under_nohup = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
        on_signal(signal.SIGHUP, (lambda: log.info("ignoring SIGHUP")) if under_nohup else hang_up)


def _fastest_loop() -> Callable[[], asyncio.AbstractEventLoop] | None:
    try:
        import uvloop
    except ImportError:
        return None
    return uvloop.new_event_loop


def _allow_many_files() -> None:
    """The usual soft limit of 1,024, or 256 on macOS, is below what `max_connections` may ask."""
    if sys.platform != "win32":
        with contextlib.suppress(ImportError, ValueError, OSError):
            import resource

            soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
            most = 10_240 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))
