"""A bit whose source is never stale tells the truth, whatever shares its register."""

import csv
import io
import json

import pytest

from bms_modbus.registers.encoder import Encoder
from bms_modbus.registers.loader import load_map
from bms_modbus.registers.refusal import RefusalError
from bms_modbus.registers.values import Values
from tests.support import wait_for

MARKER, REFUSED = 0xFFFF, None
VALID_AND_HOT = "{0: gateway.data_valid, 1: alarm.hot}"
# What the encoder is given before the first poll, while the pack is too hot, and in an outage.
HISTORY = [
    (Values(), {"gateway.data_valid": False, "gateway.offline": True, "bank.fresh_packs": 0}),
    (
        Values({"alarm.hot": True, "alarm.cold": False}, frozenset(), frozenset()),
        {"gateway.data_valid": True, "gateway.offline": False, "bank.fresh_packs": 1}
        | {"latched.short": False},
    ),
]
HISTORY.append(HISTORY[0])


def map_with(bits, more=""):
    return f"{more}holding_registers: [{{address: 10000, name: status, bits: {bits}}}]"


@pytest.mark.parametrize(
    ("bits", "on_stale", "words"),
    [
        (VALID_AND_HOT, "marker", [0, 0b11, 0b10]),
        (VALID_AND_HOT, "hold", [0, 0b11, 0b10]),
        (VALID_AND_HOT, "exception", [REFUSED, 0b11, REFUSED]),
        ("{0: bank.fresh_packs, 1: alarm.cold}", "marker", [0, 1, 0]),
        ("{0: [gateway.data_valid, alarm.cold]}", "hold", [0, 1, 0]),
        ("{0: gateway.offline, 1: alarm.hot}", "marker", [MARKER, 0b10, MARKER]),
        ("{0: gateway.offline, 1: alarm.hot}", "hold", [MARKER, 0b10, 0b11]),
        *(("{0: latched.short}", each, [0, 0, 0]) for each in ("exception", "marker", "hold")),
        ("{1: alarm.hot}", "marker", [MARKER, 0b10, MARKER]),
        ("{1: alarm.hot}", "hold", [MARKER, 0b10, 0b10]),
    ],
)
def test_a_field_before_the_first_poll_then_fresh_then_in_an_outage(
    write_file, bits, on_stale, words
):
    encoder = Encoder(load_map(str(write_file("map.yaml", map_with(bits)))), on_stale)

    def word(values, status):
        encoder.set_values(values)
        encoder.set_status(status)
        try:
            return int.from_bytes(encoder.image().read(3, 10000, 1))
        except RefusalError:
            return REFUSED

    assert [word(*moment) for moment in HISTORY] == words


@pytest.mark.parametrize("on_stale", ["marker", "hold"])
def test_a_master_read_and_the_tag_list_agree_that_an_unplugged_bms_is_not_valid(
    start_bms, start_gateway, write_file, on_stale
):
    bms = start_bms("jbd", plugged_in=False)
    own = write_file("map.yaml", map_with(VALID_AND_HOT, "include: [driver]\n"))
    battery = {"driver": "jbd", "port": bms.port, "map": str(own), "on_stale": on_stale}
    battery |= {"poll_interval": 0.05, "stale_after": 1}
    settings = {"batteries": [battery], "modbus": {"tcp": {"listen": "127.0.0.1:0"}}}
    gateway = start_gateway(write_file("gateway.yaml", json.dumps(settings)))
    master = gateway.master()
    assert master.value(10000) == 0
    bms.plug_in()
    wait_for(lambda: master.value(10000) == 1, "valid data")
    bms.unplug()
    wait_for(lambda: master.value(6) & 4, "stale events")
    assert master.value(10000) == 0
    assert gateway.cli("read", "--map", own, "status").stdout.split() == ["status", "0"]
    rows = csv.DictReader(io.StringIO(gateway.cli("tags", "--format", "csv").stdout))
    (row,) = (row for row in rows if row["name"] == "status")
    assert (row["no_value"], row["group"]) == (str(MARKER), "events")
