"""How soon an inverter gets limits from a large bank, and how soon it is stopped."""

import contextlib
import json
import struct
import tempfile
import time
from pathlib import Path

from benchmarks.rig import report
from bms_modbus.drivers.simulation.pack import Pack
from tests.support import wait_for
from tests.support.bms import Bms
from tests.support.gateway import Gateway
from tests.support.slcan import SlcanAdapter

PACKS = 16
LIMITED = {"chemistry": "lfp", "limits": {"charge_a": 50, "discharge_a": 100}}


def _settings(folder, bms, adapter):
    batteries = [
        {"name": f"pack-{unit}", "unit": unit, "driver": "pace", "port": bms.port, **LIMITED}
        | {"address": device.address}
        for unit, device in enumerate(bms.devices, 1)
    ]
    settings = {
        "batteries": batteries,
        "banks": [{"name": "bank", "unit": 100, "batteries": [b["name"] for b in batteries]}],
        "can": [adapter.entry("pylontech", battery="bank")],
        "modbus": {"tcp": {"listen": 0}},
    }
    (folder / "gateway.yaml").write_text(json.dumps(settings))
    return folder / "gateway.yaml"


class _Run:
    """One life of the gateway, in which the age of every pack's data is watched."""

    def __init__(self, settings, adapter):
        self.began, self._adapter = time.monotonic(), adapter
        self.gateway = Gateway(settings)
        self._masters = [self.gateway.master(unit) for unit in range(1, PACKS + 1)]
        self.oldest, self.gaps, self._was_valid = 0, 0, set()

    def until_limits(self, *, above_zero):
        """When frame 351 first has both currents above 0, or both at 0."""
        since = len(self._adapter.frames)

        def found():
            self.watch(0.1)
            for frame in self._adapter.frames[since:]:
                amps = struct.unpack("<2xhh2x", frame.data) if frame.id == 0x351 else None
                if amps and (all(amps) if above_zero else not any(amps)):
                    return frame.at
            return None

        return wait_for(found, timeout=600)

    def watch(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            for master in self._masters:
                valid, _, age = master.registers(1, 3)
                if valid:
                    self._was_valid.add(master)
                    self.oldest = max(self.oldest, age / 10)
                elif master in self._was_valid:
                    self._was_valid.remove(master)
                    self.gaps += 1
            time.sleep(0.1)


def reaction():
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        packs = [Pack((16,), seed) for seed in range(PACKS)]
        bms = Bms(folder / "bus", "pace", packs=packs, baud=9600).plug_in()
        stack.callback(bms.unplug)
        adapter = SlcanAdapter(folder / "can").plug_in()
        stack.callback(adapter.unplug)
        settings, runs = _settings(folder, bms, adapter), []

        for what, target in (("a first start", 100), ("a restart", 30)):
            if runs:
                runs[-1].gateway.stop()
            runs.append(run := _Run(settings, adapter))
            stack.callback(run.gateway.stop)
            taken = run.until_limits(above_zero=True) - run.began
            report(
                f"From {what} to limits above 0", f"{taken:.0f} s", f"{target} s", taken <= target
            )
        run.watch(60)  # while the settings are read again
        oldest, gaps = max(each.oldest for each in runs), sum(each.gaps for each in runs)
        result = f"{oldest:.1f} s, and a pack went stale {gaps} times"
        report("The oldest valid data meanwhile", result, "26 s, never", oldest <= 26 and not gaps)

        bms.simulator.switched_off.update(bms.devices)
        cut_at = time.monotonic()
        taken = run.until_limits(above_zero=False) - cut_at
        report("From a cut wire to limits of 0", f"{taken:.1f} s", "10 s", taken <= 10)
