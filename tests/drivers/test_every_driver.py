"""One bad line and one set of write rules, for all drivers alike."""

import json
import struct
import threading

import pytest

from bms_modbus.drivers import driver_names
from bms_modbus.drivers.simulation.faults import FAULTS
from bms_modbus.registers.loader import load_map
from tests.support import fast_forward, wait_for
from tests.support.alarm_bits import BITS
from tests.support.gateway import after_polls
from tests.support.master import code_of
from tests.support.soak import QUICK, Soak, written_points

WRITERS = [name for name in driver_names() if written_points(name)]
every_driver = pytest.mark.parametrize("driver", driver_names())
every_writer = pytest.mark.parametrize("driver", WRITERS)

BOTH_OFF = bytes.fromhex("0f 0064 0002 01 00")


@pytest.mark.parametrize("fault", [*FAULTS, "all"])
@every_driver
def test_no_register_is_ever_wrong_on_a_bad_line(tmp_path, driver, fault):
    rates = dict.fromkeys(FAULTS, 0.015) if fault == "all" else {fault: 0.08}
    soak = Soak(tmp_path, driver, rates, seed=2)
    fast_forward.run(soak.run(1000 if fault == "all" else 150))
    assert soak.wrong == []
    assert set(soak.faults.injected) == set(rates)
    assert soak.counts["polls"] > 5
    assert soak.counts["values"] > 200
    assert all(soak.counts[what] for what in ("temperature", "state of charge", "alarm"))
    assert fault != "all" or soak.alarms_seen == set(BITS[driver])


class Rig:
    """Coils 100 and 101 are writable settings under every driver. They begin switched on."""

    def __init__(self, bms, gateway):
        self.bms, self.gateway, self.master = bms, gateway, gateway.ready()
        wait_for(lambda: self.master.value(6) == 0, "the config")

    def held(self):
        return [self.bms.device.config[key] for key in switches(self.bms.driver)]

    def audit(self, count):
        def entries():
            return [entry for entry in self.gateway.log if entry["event"] == "write"]

        wait_for(lambda: len(entries()) >= count)
        return entries()

    def pin(self, index):
        """Makes the BMS acknowledge a switch and leave it on."""

        def undo(kind, request, answer):
            reply = answer()
            self.bms.device.config[switches(self.bms.driver)[index]] = True
            return reply

        self.bms.intercept(undo)


def switches(driver):
    return (
        ["sensor-enable", "self-discharge-enable"]
        if driver == "tul"
        else ["charge_mosfet", "discharge_mosfet"]
    )


@pytest.fixture
def rig(driver, start_bms, start_gateway, write_file):
    def start(**settings):
        bms = start_bms(driver)
        bms.device.config.update(dict.fromkeys(switches(driver), True))
        battery = {"port": bms.port, "driver": driver, "poll_interval": 0.05, "timeout": 0.2}
        battery |= {"options": QUICK[driver], **settings}
        text = json.dumps({"batteries": [battery], "modbus": {"tcp": {"listen": 0}}})
        return Rig(bms, start_gateway(write_file("gateway.yaml", text)))

    return start


@every_driver
def test_the_common_layout_is_filled(rig):
    site = rig()
    site.bms.pack.pinned_current, site.bms.pack.pinned_temperature = -12.5, -7
    after_polls(site.master)
    cells = site.master.registers(1001, site.master.value(101))
    volts, amps, _, lowest, highest = struct.unpack(">IiiHH", site.master.raw(102, 8))
    assert (amps, lowest, highest) == (-12500, min(cells), max(cells))
    assert volts == pytest.approx(sum(cells), abs=50)
    assert (site.master.value(113, "h"), site.master.value(100)) == (-70, len(site.bms.pack.layout))


@every_writer
def test_success_means_that_the_bms_holds_it_and_is_logged(rig, driver):
    site = rig()
    site.master.write_coil(100, False)
    assert (site.held(), site.master.bits(100, 2), site.master.value(4)) == (
        [False, True],
        [0, 1],
        0,
    )
    (entry,) = site.audit(1)
    client = f"127.0.0.1:{site.master.socket.getsockname()[1]}"
    told = [entry[field] for field in ("client", "key", "old", "new", "outcome")]
    assert told == [client, switches(driver)[0], True, False, "confirmed"]


@every_writer
def test_a_write_is_published_even_if_the_pack_changes_meanwhile(rig):
    site = rig(poll_interval=3600)
    first, *others = site.bms.pack.layout
    site.bms.pack.rebuild((first - 1, *others))
    site.master.write_coil(100, False)
    assert (site.master.bits(100), site.master.value(210)) == ([0], first)


@every_writer
def test_what_already_reads_as_written_is_not_sent(rig):
    site = rig()
    for _ in range(20):
        site.master.write_coil(100, True)
    assert site.bms.received("update") == []


@every_writer
def test_an_old_reading_is_not_enough_to_skip_a_write(rig, driver):
    options = QUICK[driver] | ({"config_interval": 3600} if driver == "tul" else {})
    site = rig(poll_interval=3600, options=options)
    site.bms.device.config[switches(driver)[0]] = False  # as a reboot or the maker's app would
    wait_for(lambda: site.master.value(3) > 12)
    site.master.write_coil(100, True)
    assert site.held() == [True, True]


@every_writer
def test_a_masters_retry_does_not_write_twice(rig):
    site, release = rig(timeout=30), threading.Event()
    site.bms.intercept(lambda kind, _, answer: (kind != "update" or release.wait(60)) and answer())
    impatient, retry = site.gateway.master(), site.gateway.master()
    impatient.send(off := bytes.fromhex("05 0064 0000"))
    wait_for(lambda: site.bms.received("update"))
    impatient.close()
    retry.send(off)
    site.master.value(40)
    release.set()
    assert (retry.result(), len(site.bms.received("update"))) == (off, 1)


@every_driver
def test_a_bad_request_sends_nothing(rig, driver):
    site = rig()
    assert code_of(site.master.ask, bytes.fromhex("0f 0063 0003 01 00")) == 2
    assert code_of(site.master.write, 1001, 3300) == 2
    writable = load_map(driver).find("v_cell_ov").entry.writable
    assert code_of(site.master.write, 2005, 4100, 9999) == (3 if writable else 2)
    after_polls(site.master)
    assert site.bms.received("update") == []


@every_writer
def test_an_acknowledgement_alone_is_no_success(rig):
    site = rig()
    site.pin(0)
    assert code_of(site.master.write_coil, 100, False) == 4
    assert (site.master.bits(100), site.master.value(4)) == ([1], 4)
    assert site.audit(1)[0]["outcome"] == "refused"
    assert code_of(site.master.write_coil, 100, False) == 4, "nor is its repeat"


@every_writer
def test_when_the_second_point_fails_the_first_is_put_back(rig):
    site = rig()
    site.pin(1)
    assert code_of(site.master.ask, BOTH_OFF) == 4
    assert (site.held(), site.master.bits(100, 2)) == ([True, True], [1, 1])


@pytest.mark.parametrize("how", ["silent", "unplugged"])
@every_writer
def test_a_write_that_gets_0b_is_never_sent_later(rig, how):
    site = rig()
    if how == "silent":
        site.bms.faults.muted.update(site.bms.device.request_kinds)
    else:
        site.bms.unplug()
    assert code_of(site.master.write_coil, 100, False) == 0x0B
    wait_for(lambda: site.master.value(0) == 0)
    sent = len(site.bms.received("update"))
    site.bms.faults.muted.clear() if how == "silent" else site.bms.plug_in()
    wait_for(lambda: site.master.value(0) == 2)
    after_polls(site.master, 5)
    assert (site.held(), len(site.bms.received("update"))) == ([True, True], sent)


@every_driver
def test_a_silent_bms_goes_stale_and_comes_back(rig):
    site = rig(stale_after=1)
    site.bms.faults.rates["lost"] = 1
    wait_for(lambda: code_of(site.master.value, 1001) == 0x0B and site.master.value(0) == 0)
    assert (site.master.value(1), site.master.value(5)) == (0, 5)
    site.bms.faults.rates.clear()
    assert 3000 < site.gateway.ready().value(1001) < 4200


@pytest.mark.parametrize("driver", sorted(set(driver_names()) - set(WRITERS)))
def test_a_driver_that_only_reads_writes_nothing_whatever_the_map_says(rig, write_file):
    override = "{v_cell_ov: {writable: true, min: 3, max: 4}}"
    site = rig(map=str(write_file("map.yaml", f"include: [driver]\noverride: {override}")))
    held = dict(site.bms.device.config)
    assert code_of(site.master.write, 2005, 3500) == 2
    after_polls(site.master)
    assert (site.bms.device.config, site.master.value(2005)) == (held, held["v_cell_ov"] * 1000)
