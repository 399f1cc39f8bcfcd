"""Function 66 tells what a unit has now, and not what it had a while ago."""

import asyncio
import json
import time
import zlib

import pytest

from bms_modbus.gateway.battery import Battery
from bms_modbus.gateway.settings import BatterySettings
from bms_modbus.modbus.inventory import Inventory
from bms_modbus.modbus.server.describing import PAGE, QUESTION, Describer, Topic
from bms_modbus.registers.loader import load_map
from tests.support import fast_forward


def page(describer, number):
    return describer.answer(1, b"B" + QUESTION.pack(Topic.DEVICE, number))[2:]


def read_on(describer, *first_pages):
    """Reads the rest of a document, and returns its values."""
    pages = list(first_pages)
    while not pages or len(pages[-1]) == PAGE:
        pages.append(page(describer, len(pages)))
    return json.loads(zlib.decompress(b"".join(pages)))["contents"]["values"]


@pytest.fixture
def while_polling(bms):
    """Runs a scenario with the describer of a battery that delivers 5 A."""
    bms.pack.pinned_current = -5

    async def run(scenario):
        battery = Battery(BatterySettings(port=bms.port), load_map("tul", "tul"), None)
        describer = Describer({1: Inventory(battery)})
        polling = asyncio.create_task(battery.poller.run())
        try:
            await asyncio.sleep(5)
            await scenario(describer)
        finally:
            polling.cancel()
            await battery.close()

    return lambda scenario: fast_forward.run(run(scenario))


def test_a_slow_reader_does_not_keep_an_old_document_alive_for_the_next(bms, while_polling):
    async def scenario(describer):
        first_page = page(describer, 0)
        bms.pack.pinned_current = -9
        await asyncio.sleep(20)
        assert read_on(describer, first_page)["pack.current"] == -5
        assert read_on(describer)["pack.current"] == -9

    while_polling(scenario)


def test_values_that_expired_while_the_process_stood_still_are_left_out(while_polling):
    async def scenario(describer):
        assert read_on(describer)["pack.current"] == -5
        later = time.monotonic() + 20
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(time, "monotonic", lambda: later)
            assert "pack.current" not in read_on(describer)

    while_polling(scenario)
