"""Asking a board for all that it tells, and keeping what may be published."""

import contextlib
import socket
from typing import Any

from bms_modbus.commissioning.captures.capture_file import FORMAT, Capture, Exchange
from bms_modbus.commissioning.captures.replay import replaying
from bms_modbus.commissioning.discovery.guesses import Guess, Wanted
from bms_modbus.commissioning.discovery.search import Search, Show, run_search
from bms_modbus.commissioning.discovery.survey import Found
from bms_modbus.drivers.base import Driver, Request
from bms_modbus.drivers.simulation.endpoints import SocketEndpoint
from bms_modbus.drivers.simulation.simulator import Simulator
from bms_modbus.errors import UserError
from bms_modbus.link.errors import LinkError, ReplyError
from bms_modbus.link.opening import PortSettings

_ATTEMPTS = 4


def record(wanted: Wanted, show: Show) -> tuple[Capture, list[str]]:
    """Of the first board that answers. With the kinds of request that gave nothing usable."""
    capture, failed = run_search(wanted, show, _record)
    show("Reading the recording back", 1)
    # From the scrubbed frames, so that no value can tell what they do not.
    return capture.model_copy(update={"values": values_of(capture, wanted.timeout)}), failed


def values_of(capture: Capture, timeout: float | None = None) -> dict[str, Any]:
    """What today's driver reads from a capture, as it would from the board."""
    endpoint = SocketEndpoint(socket.create_server(("127.0.0.1", 0)))
    line = PortSettings(endpoint.port, capture.baud)
    wanted = Wanted(line, capture.driver, capture.baud, capture.address, 0, timeout, frame_gap=0)

    async def read(search: Search) -> Found:
        search.options = _only_reading
        return await search.first(lambda guess, driver: _read_all(search, guess, driver))

    with Simulator(replaying(capture), endpoint).in_background():
        try:
            found = run_search(wanted, lambda text, share: None, read)
        except UserError:
            raise UserError("the recording does not play back; record it again") from None
    return {
        "cells": found.cells,
        "modules": [
            {"current": m.current, "temperatures": list(m.temperatures), "voltage": m.voltage}
            for m in found.modules
        ],
        "soc": found.soc,
        "active_events": sorted(key for key, is_active in found.events.items() if is_active),
        "settings": found.config,
        "variables": found.data,
    }


def _only_reading(guess: Guess) -> dict[str, Any]:
    """Factory mode is entered by a write."""
    return {"factory_mode": False} if "factory_mode" in guess.kind.options.model_fields else {}


async def _record(search: Search) -> tuple[Capture, list[str]]:
    sent: list[tuple[bytes, list[bytes]]] = []
    search.options = _only_reading
    search.line.on_send = lambda request: sent.append((request, []))
    # Only intact frames reach a listener. Nobody can tell where a damaged one has its secrets.
    search.line.listeners.append(lambda frame: sent[-1][1].append(frame) if sent else None)

    async def visit(guess: Guess, driver: Driver) -> tuple[Capture, list[str]]:
        kind = guess.kind
        if not kind.scrub:
            raise UserError(f"the {kind.name} driver cannot remove secrets, so nothing is recorded")
        sent.clear()  # of the probes that were for other boards
        for _ in range(_ATTEMPTS):
            with contextlib.suppress(ReplyError, LinkError):
                await driver.identify()
                break
        found = await _read_all(search, guess, driver)
        exchanges = [
            Exchange(
                request=request,
                replies=[r if r == request else kind.scrub(request, r) for r in replies],
            )
            for request, replies in _last_answers(sent).items()
        ]
        capture = Capture(
            format=FORMAT,
            driver=kind.name,
            baud=guess.line.baud,
            address=guess.address,
            exchanges=exchanges,
        )
        return capture, list(found.unanswered)

    return await search.first(visit)


def _last_answers(sent: list[tuple[bytes, list[bytes]]]) -> dict[bytes, list[bytes]]:
    """A driver asks again after a late or damaged reply, so the last one is the request's own."""
    answers: dict[bytes, list[bytes]] = {}
    for request, frames in sent:
        distinct = list(dict.fromkeys(frames))
        # Our own request is an echo, unless it is all that comes back, as in a handshake.
        replies = [frame for frame in distinct if frame != request] or distinct
        answers[request] = replies or answers.get(request, [])
    return answers


async def _read_all(search: Search, guess: Guess, driver: Driver) -> Found:
    found, asked = Found(guess.kind, guess.line, driver.layout), set[tuple[str, int | None]]()

    def left() -> list[Request]:
        """A driver may change its requests as it learns."""
        return [each for each in driver.requests if (each.kind, each.module) not in asked]

    while left():
        request = left()[0]
        search.show(f"Reading {request.kind}", len(asked) / (len(asked) + len(left())))
        asked.add((request.kind, request.module))
        try:
            found.add(await driver.read(request, 2 if request.background else _ATTEMPTS))
        except ReplyError as error:
            found.unanswered[request.kind] = str(error)
    return found
