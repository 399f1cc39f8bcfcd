"""Sends each entry's frames once a period, and those that stop an inverter at the end."""

import asyncio
import contextlib
import functools
import math
import time
from collections.abc import AsyncIterator, Sequence
from typing import NoReturn

import structlog

from bms_modbus.can.adapters import open_adapter
from bms_modbus.can.cycles import Cycles
from bms_modbus.can.profile import Packet
from bms_modbus.can.schema import SHORTEST_PERIOD
from bms_modbus.can.settings import CanSettings
from bms_modbus.can.transmitter import Transmitter
from bms_modbus.gateway.site import Site
from bms_modbus.gateway.unit import Unit

_SECOND_SENDER = "second_can_sender"
_CLOSING_SECONDS = 2.0
_LEAST_PATIENCE, _MOST_PATIENCE = 0.25, 1.0


class _Sender:
    def __init__(self, entry: CanSettings, unit: Unit, transmitter: Transmitter) -> None:
        self._period, self._unit, self._transmitter = entry.seconds, unit, transmitter
        self._log = structlog.get_logger().bind(battery=unit.name, channel=entry.channel)
        self._cycles = Cycles(entry.profile, entry.grace, lambda it: self._log.warning(f"CAN {it}"))
        self._sent_at, self._has_rival = -math.inf, False
        self._has_grace = bool(entry.grace)
        # Late frames beat an inverter's timeout, as long as they are no older than a poll and
        # keep their distance from the next cycle.
        self._patience = min(max(self._period - SHORTEST_PERIOD, _LEAST_PATIENCE), _MOST_PATIENCE)

    async def run(self) -> NoReturn:
        due = time.monotonic()
        while True:
            self._cycle()
            due += self._period
            if due < self._sent_at + max(SHORTEST_PERIOD - 0.005, self._period / 2):
                due = self._sent_at + self._period  # cycles that a stall has cost are not made up
            await asyncio.sleep(due - time.monotonic())

    async def stop(self) -> None:
        if packets := self._cycles.stop():
            await asyncio.sleep(max(self._sent_at + SHORTEST_PERIOD - time.monotonic(), 0))
            self._transmitter.offer(self, packets, math.inf)

    def _cycle(self) -> None:
        unit, cycles, was_stopping = self._unit, self._cycles, self._cycles.is_stopping
        self._sent_at = now = time.monotonic()
        unit.expire(now)
        if self._has_rival != self._transmitter.has_rival:
            self._has_rival = not self._has_rival
            unit.set_warning(_SECOND_SENDER, is_active=self._has_rival)
        status, packs = unit.status_values(), [pack.values for pack in unit.members]
        allowed = unit.allowed_limits if self._has_grace else {}
        packets = cycles.next(
            unit.values, status, now, valid=unit.snapshot.valid, packs=packs, allowed=allowed
        )
        self._transmitter.offer(self, packets, now + self._patience)
        if cycles.is_stopping and not was_stopping:
            self._log.warning(
                "CAN data is stale: no measurements are sent, and current limits of 0"
            )
        elif was_stopping and not cycles.is_stopping:
            self._log.info("CAN data is fresh again")


def _transmitter(entry: CanSettings) -> Transmitter:
    log = structlog.get_logger().bind(channel=entry.channel)
    return Transmitter(functools.partial(open_adapter, entry), _probe(entry), log)


def _probe(entry: CanSettings) -> Packet:
    """A frame of constants, or else an empty one with the last of all ids."""
    for frame in entry.profile.frames:
        if packet := frame.constant_packet():
            return packet
    return Packet(0x7FF, False, b"")


@contextlib.asynccontextmanager
async def running(settings: Sequence[CanSettings], site: Site) -> AsyncIterator[None]:
    units = {unit.name: unit for unit in site.units}
    buses = {entry.bus: entry for entry in settings}
    transmitters = {bus: _transmitter(entry) for bus, entry in buses.items()}
    senders = [
        _Sender(entry, units[entry.battery or site.units[0].name], transmitters[entry.bus])
        for entry in settings
    ]
    site.work += [sender.run for sender in senders]
    try:
        yield
    finally:
        await asyncio.gather(*(sender.stop() for sender in senders))
        await asyncio.gather(
            *(asyncio.to_thread(each.close, _CLOSING_SECONDS) for each in transmitters.values())
        )
