"""One bus and the thread that feeds it, so that no adapter can hold up the event loop."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from bms_modbus.can.adapters import Adapter
from bms_modbus.can.profile import FRAME_GAP, Packet
from bms_modbus.link.errors import Fault, LinkError

RETRY_SECONDS = 1.0
# A second sender counts as gone after this long without a sign of it. Most send every second.
RIVAL_SECONDS = 10.0
# More frames than an adapter stores: until so many have gone, it may only be filling up again.
_PROOF = 40
_ADAPTER_TAKEN = (
    "another program, such as a second gateway, has the adapter; stop it, or use another adapter"
)
_IDS_TAKEN = "another gateway or battery sends our ids ({}); take one of the two off this bus"


class Transmitter:
    """It sends each cycle at most once, so the bus falls silent if the event loop hangs."""

    def __init__(self, open_adapter: Callable[[], Adapter], probe: Packet, log: Any) -> None:
        """`probe` is a frame that is true at any time."""
        self._open_adapter, self._probe, self._log = open_adapter, probe, log
        self._changed = threading.Condition()
        self._waiting: dict[Hashable, tuple[Sequence[Packet], float]] = {}
        self._busy_until = 0.0
        self._closing = threading.Event()
        self._is_down: bool | None = None
        self._unproven = 0
        self._has_failed_to_send = False
        # Whether another program has the adapter, or another device sends our ids. Only the bus's
        # thread sets it, and any thread may read it.
        self.has_rival = False
        self._rival_seen_at = -math.inf
        # A daemon, as a vendor's library may never return.
        self._thread = threading.Thread(target=self._run, name="can", daemon=True)
        self._thread.start()

    def offer(self, sender: Hashable, packets: Sequence[Packet], good_until: float) -> None:
        """It replaces a cycle of the same sender that has not begun.

        What is not sent by `good_until`, plus the time that the gaps take, is dropped.
        """
        with self._changed:
            self._waiting.pop(sender, None)
            ahead = sum(len(others) for others, _ in self._waiting.values())
            gaps = max(self._busy_until - time.monotonic(), 0) + (ahead + len(packets)) * FRAME_GAP
            self._waiting[sender] = (packets, good_until + gaps)
            self._changed.notify()

    def close(self, timeout: float) -> None:
        """Blocks until the waiting cycles are sent."""
        with self._changed:
            self._closing.set()
            self._changed.notify()
        self._thread.join(timeout)

    def _run(self) -> None:
        while not self._closing.is_set():
            adapter = None
            try:
                adapter = self._open_adapter()
                self._feed(adapter)
            except Exception as error:  # noqa: BLE001, as each vendor's library raises its own
                self._unproven = _PROOF if adapter else 0
                self._has_failed_to_send |= adapter is not None
                if not self._is_down:
                    self._log.error(f"CAN bus down: {error or type(error).__name__}")
                self._is_down = True
                is_taken = isinstance(error, LinkError) and error.fault is Fault.PORT_BUSY
                self._watch_rival(_ADAPTER_TAKEN if is_taken else "")
            if adapter:
                with contextlib.suppress(Exception):
                    adapter.close()
            self._closing.wait(RETRY_SECONDS)

    def _feed(self, adapter: Adapter) -> None:
        if adapter.keeps_frames and self._has_failed_to_send:
            adapter.send(self._probe)
            self._unproven = 0
            time.sleep(FRAME_GAP)
        self._has_failed_to_send = False
        with self._changed:  # what was built while the bus was away is old, unless it never ages
            self._waiting = {key: it for key, it in self._waiting.items() if it[1] == math.inf}
        while cycle := self._take():
            packets, good_until = cycle
            sent = 0
            for packet in packets:
                if time.monotonic() > good_until:
                    break
                adapter.send(packet)
                sent += 1
                time.sleep(FRAME_GAP)
            contested = ", ".join(f"0x{number:03X}" for number in adapter.end_cycle())
            self._watch_rival(contested and _IDS_TAKEN.format(contested))
            if sent:
                self._unproven = max(self._unproven - sent, 0)
                if self._is_down is not False and not self._unproven:
                    self._log.info("CAN bus up")
                    self._is_down = False

    def _watch_rival(self, evidence: str) -> None:
        """`evidence` says what shows a second sender just now. It is empty if nothing does."""
        now = time.monotonic()
        if evidence:
            if not self.has_rival:
                self._log.error(f"CAN has a second sender: {evidence}")
            self.has_rival, self._rival_seen_at = True, now
        elif self.has_rival and now - self._rival_seen_at >= RIVAL_SECONDS:
            self._log.info("CAN has no second sender any more")
            self.has_rival = False

    def _take(self) -> tuple[Sequence[Packet], float] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing.is_set())
            if not self._waiting:
                return None
            cycle = self._waiting.pop(next(iter(self._waiting)))
            self._busy_until = time.monotonic() + len(cycle[0]) * FRAME_GAP
            return cycle
