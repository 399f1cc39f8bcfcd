"""Buses that are absent, unplugged, blocked or unacknowledged."""

import contextlib
import itertools
import math
import termios
import threading
import time

import can
import pytest
import structlog
from structlog.testing import capture_logs

from bms_modbus.can import adapters, transmitter
from bms_modbus.can.profile import Packet
from bms_modbus.can.settings import CanSettings
from tests.support import wait_for

PROBE = Packet(0x35E, False, b"NAME")


class Feeder:
    """Offers numbered cycles of three frames, each far sooner than a gateway would."""

    def __init__(self, entry, log):
        settings = CanSettings.model_validate(entry)
        self.number, self.attempts, self.log = 0, 0, log

        def open_adapter():
            self.attempts += 1
            return adapters.open_adapter(settings)

        self.transmitter = transmitter.Transmitter(open_adapter, PROBE, structlog.get_logger())

    def until(self, condition):
        def step():
            self.number += 1
            packets = [Packet(0x351 + n, False, self.number.to_bytes(4)) for n in range(3)]
            self.transmitter.offer(self, packets, time.monotonic() + 0.25)
            return condition()

        wait_for(step)

    def retries(self, count=2):
        goal = self.attempts + count
        self.until(lambda: self.attempts >= goal)

    @property
    def events(self):
        return [entry["event"].partition(":")[0].removeprefix("CAN bus ") for entry in self.log]


@pytest.fixture
def feed(monkeypatch):
    monkeypatch.setattr(transmitter, "RETRY_SECONDS", 0.02)
    monkeypatch.setattr(transmitter, "_PROOF", 18)
    feeders = []
    with capture_logs() as log:
        yield lambda entry: feeders.append(Feeder(entry, log)) or feeders[-1]
        for feeder in feeders:
            feeder.transmitter.close(5)


def slcan(adapter):
    return adapter.entry("display", options={"sleep_after_open": "0"})


def test_an_absent_or_unplugged_adapter_is_reopened_and_logged_once(adapter, feed):
    feeder = feed(slcan(adapter))
    for outage in (1, 2):
        feeder.retries()
        missed, heard = feeder.number - 1, len(adapter.frames)
        adapter.plug_in()
        feeder.until(lambda: feeder.events.count("up") == outage)  # noqa: B023
        assert int.from_bytes(adapter.frames[heard].data) > missed
        adapter.unplug()
    assert feeder.events[:4] == ["down", "up", "down", "up"]
    assert adapter.commands.count("S4") == 2


def test_an_adapter_that_takes_no_bytes_is_sent_no_old_frames_later(adapter, feed):
    feeder = feed(slcan(adapter.plug_in()))
    feeder.until(lambda: feeder.events)
    adapter.block()
    feeder.retries(3)
    missed, heard = feeder.number - 1, len(adapter.frames)
    adapter.block(False)
    feeder.until(lambda: len(feeder.events) == 3)
    assert feeder.events == ["up", "down", "up"]
    assert feeder.log[1]["event"] == "CAN bus down: the adapter takes no more bytes"
    assert int.from_bytes(adapter.frames[heard].data) > missed


def test_an_adapter_that_is_full_is_closed_to_empty_it_and_logged_once(adapter, feed):
    adapter.reply = b"\a"
    feeder = feed(slcan(adapter.plug_in()))
    feeder.retries(4)
    assert feeder.events[-1:] == ["down"] * feeder.events.count("down")
    assert "nobody acknowledges" in feeder.log[-1]["event"]
    assert adapter.commands.count("S4") >= 2
    adapter.reply = b"z\r"
    feeder.until(lambda: feeder.events[-1] == "up")


class Kernel:
    """SocketCAN's queue: ten frames wait for an acknowledgement, whatever becomes of the socket."""

    def __init__(self):
        self.acknowledged, self.queue, self.sent = True, [], []

    def bus(self, channel, interface, **options):
        assert (channel, interface, options["receive_own_messages"]) == ("can0", "socketcan", True)
        kernel, echoes = self, []

        class Socket(can.BusABC):
            def __init__(self):
                super().__init__(channel)

            def send(self, message, timeout=None):
                if len(kernel.queue) == 10:
                    raise can.CanOperationError("Failed to transmit: No buffer space available")
                message.is_rx = False
                kernel.queue.append(message)
                while kernel.acknowledged and kernel.queue:
                    echoes.append(kernel.queue.pop(0))
                    kernel.sent.append(echoes[-1])

            def _recv_internal(self, timeout):
                return echoes.pop(0) if echoes else None, False

        return Socket()


def test_only_one_frame_that_can_age_is_left_in_the_kernels_queue(feed, monkeypatch):
    kernel = Kernel()
    monkeypatch.setattr(can, "Bus", kernel.bus)
    monkeypatch.setattr(adapters, "_PATIENCE", 0.02)
    feeder = feed({"profile": "display", "channel": "can0"})
    feeder.until(lambda: feeder.events)
    kernel.acknowledged = False
    feeder.retries(5)
    assert {bytes(message.data) for message in kernel.queue[1:]} == {PROBE.data}
    kernel.acknowledged = True
    feeder.until(lambda: len(feeder.events) == 3)
    assert feeder.events == ["up", "down", "up"]


def test_the_kernels_backlog_is_no_second_sender_but_another_local_program_is(feed, monkeypatch):
    kernel = Kernel()
    monkeypatch.setattr(can, "Bus", kernel.bus)
    kernel.queue.append(frame(0x351, is_rx=False))
    feeder = feed({"profile": "display", "channel": "can0"})
    feeder.until(lambda: len(kernel.sent) > 12)
    assert feeder.events == ["up"]
    kernel.queue.append(frame(0x351, is_rx=False))
    feeder.until(lambda: feeder.transmitter.has_rival)
    assert "sends our ids (0x351)" in feeder.log[1]["event"]


def frame(number, **fields):
    return can.Message(arbitration_id=number, is_extended_id=False, data=b"\xff", **fields)


def test_a_locked_adapter_is_a_second_sender_until_it_is_free(adapter, feed, monkeypatch):
    monkeypatch.setattr(transmitter, "RIVAL_SECONDS", 0)
    first = adapters.open_adapter(CanSettings.model_validate(slcan(adapter.plug_in())))
    second = feed(slcan(adapter))
    second.retries(3)
    assert (second.transmitter.has_rival, adapter.frames) == (True, [])
    assert second.events == ["down", "CAN has a second sender"]
    assert "is in use" in second.log[0]["event"]
    first.close()
    second.until(lambda: "up" in second.events)
    assert not second.transmitter.has_rival


def test_an_slcan_port_takes_its_settings_and_is_unlocked_after_a_failed_opening(adapter):
    entry = slcan(adapter.plug_in()) | {"channel": f"{adapter.link}@57600"}
    # The traceback keeps the port from being closed as garbage.
    with pytest.raises(can.CanError, match="bitrate") as _failure:
        adapters.open_adapter(CanSettings.model_validate(entry | {"bitrate": 12345}))
    with contextlib.closing(adapters.open_adapter(CanSettings.model_validate(entry))):
        assert termios.tcgetattr(adapter._slave)[5] == termios.B57600


def test_our_ids_among_an_slcan_adapters_frames_show_a_second_sender(adapter, feed, monkeypatch):
    monkeypatch.setattr(transmitter, "RIVAL_SECONDS", 0.2)
    # An inverter's frame, one of our numbers as an extended id, and a request for one of ours.
    adapter.reply = harmless = b"z\rt3050\rT000003510\rr3510\r"
    feeder = feed(slcan(adapter.plug_in()))
    feeder.until(lambda: len(adapter.frames) > 9)
    assert (feeder.events, feeder.transmitter.has_rival) == (["up"], False)
    adapter.reply = b"z\rt3521FF\r"
    feeder.until(lambda: feeder.transmitter.has_rival)
    assert "sends our ids (0x352)" in feeder.log[1]["event"]
    adapter.reply = harmless
    feeder.until(lambda: not feeder.transmitter.has_rival)
    assert feeder.events[-1] == "CAN has no second sender any more"


@pytest.mark.parametrize("echoes", ["false", "true"])
def test_any_interface_tells_a_second_sender_from_our_own_frames(feed, tmp_path, echoes):
    entry = {"profile": "display", "interface": "virtual", "channel": tmp_path.name}
    with can.Bus(tmp_path.name, "virtual") as other:
        feeder = feed(entry | {"options": {"receive_own_messages": echoes}})
        feeder.until(lambda: other.send(frame(0x305)) or other.queue.qsize() > 9)
        assert (feeder.events, feeder.transmitter.has_rival) == (["up"], False)
        other.send(frame(0x353))
        feeder.until(lambda: feeder.transmitter.has_rival)
    assert "sends our ids (0x353)" in feeder.log[1]["event"]


class Slow:
    keeps_frames = False

    def __init__(self):
        self.sent, self.resumed = [], threading.Event()

    def send(self, packet):
        self.sent.append((packet.id, time.monotonic()))
        self.resumed.wait()

    def end_cycle(self):
        return []

    close = end_cycle


def test_no_cycle_waits_for_a_bus_to_open_but_the_last():
    slow, opened = Slow(), threading.Event()
    sender = transmitter.Transmitter(lambda: opened.wait() and slow, PROBE, structlog.get_logger())
    sender.offer("a", [Packet(1, False, b"")], time.monotonic() + 60)
    sender.offer("b", [Packet(2, False, b"")], math.inf)
    slow.resumed.set()
    opened.set()
    wait_for(lambda: slow.sent)
    sender.close(30)
    assert [number for number, _ in slow.sent] == [2]


def test_the_rest_of_a_late_cycle_is_dropped_and_frames_keep_their_distance():
    slow = Slow()
    sender = transmitter.Transmitter(lambda: slow, PROBE, structlog.get_logger())

    def is_sending():
        if not slow.sent:
            sender.offer("a", [Packet(number, False, b"") for number in (1, 2)], time.monotonic())
        return slow.sent

    wait_for(is_sending)
    wait_for(lambda: time.monotonic() > slow.sent[0][1] + 0.1)
    sender.offer("a", [Packet(number, False, b"") for number in (3, 4, 5)], math.inf)
    slow.resumed.set()
    sender.close(30)
    numbers, times = zip(*slow.sent, strict=True)
    assert numbers == (1, 3, 4, 5)
    assert min(later - earlier for earlier, later in itertools.pairwise(times)) >= 0.01
