"""No driver puts a frame on the line that it has no need of. The frames are built by hand."""

import struct
import zlib

import pytest

from bms_modbus.drivers import driver_names
from bms_modbus.link.errors import ReplyError
from tests.drivers.daly.board import frame as daly
from tests.drivers.jbd import rig
from tests.drivers.jk.frames import reply as jk_frame
from tests.drivers.jkpb.frames import rtu
from tests.support import fast_forward
from tests.support.soak import QUICK, bus_of, running, until


def tul(payload):
    return b"\xbc" + struct.pack("<H", len(payload)) + payload + zlib.crc32(payload).to_bytes(4)


def jbd(operation, register, data=b""):
    return rig.reply(operation, data, register)


def jk(command, body):
    covered = bytearray(jk_frame(body, command, kind=0)[:-4])
    covered[9] = 2  # the sender of writes
    return bytes(covered) + sum(covered).to_bytes(4)


def ascii_frame(text):
    return b"~%b%04X\r" % (text, -sum(text) % 65536)


# What the protocols' references warn of, and requests that are a little off.
FORBIDDEN = {
    "tul": [
        tul(b"\x00\x08"),
        tul(b"\x00\x02\x03"),
        tul(b"\x00\x04\x00"),
        tul(b'\x00\x05{"k":"n-cells","v":3}'),
        tul(b"\x04"),
    ],
    "jbd": [jbd(0x5A, 0x0A, b"\x18\x81"), jbd(0x5A, 0x06, b"\x06123456"), jbd(0x5A, 0x24, b"\x0e")],
    "jk": [jk(2, bytes([tag, 1])) for tag in (0xBB, 0xBC, 0xBD)] + [jk(2, b"\xab\x02")],
    "jkpb": [rtu("01 10 16 0a 00 01 02 00 00")],
    "daly": [daly(command, address=0x40) for command in (0x00, 0x19, 0xD9, 0xDA)],
    "pace": [ascii_frame(b"2501469C0000")],
    "pylon": [ascii_frame(b"20024695E00202")],
    "seplos": [ascii_frame(b"200046A10000")],
}


@pytest.mark.parametrize("driver", driver_names())
def test_a_foreign_frame_never_reaches_the_line(start_bms, driver):
    assert FORBIDDEN[driver]
    foreign = [frame for frames in FORBIDDEN.values() for frame in frames]
    bms = start_bms(driver)
    (battery,) = bus_of(bms)

    async def send_each():
        async with running([battery]):
            await until(lambda: battery.snapshot.valid)
            own = bms.requests[0]
            for frame in (*foreign, own[:-1], own + own):
                with pytest.raises(ReplyError, match="may not send"):
                    battery.channel.send(frame)
            await until(lambda: battery.status.polls > 2)

    fast_forward.run(send_each())
    assert set(bms.requests).isdisjoint(foreign)


def allowed(bms, frames, **options):
    async def scenario(driver):
        return {key for key, frame in frames.items() if driver.may_send(frame)}

    return rig.drive(bms, scenario, **QUICK[bms.driver] | options)


def test_jk_writes_only_its_two_switches(start_bms):
    writes = {tag: jk(2, bytes([tag, 1])) for tag in range(256)}
    assert allowed(start_bms("jk"), writes) == {0xAB, 0xAC}


def test_jbd_writes_only_limits_delays_balancing_and_mosfets(start_bms):
    writes = {register: jbd(0x5A, register, b"\x00\x01") for register in range(256)}
    assert allowed(start_bms("jbd"), writes) == {*range(0x18, 0x2C), 0x2D, *range(0x3A, 0x40), 0xE1}


def test_jbd_without_factory_mode_sends_only_live_reads_and_mosfet_commands(start_bms):
    frames = {register: jbd(0xA5, register) for register in range(256)}
    frames |= {("write", register): jbd(0x5A, register, bytes(2)) for register in range(256)}
    frames["enter"] = jbd(0x5A, 0, b"\x56\x78")
    assert allowed(start_bms("jbd"), frames, factory_mode=False) == {3, 4, 5, ("write", 0xE1)}


def test_tul_follows_the_codes_in_its_options(start_bms):
    requests = {code: tul(bytes([0, code])) for code in range(256)}
    assert allowed(start_bms("tul"), requests, events_code=9) == {1, 4, 6, 9}
