"""Which directions an overcurrent stops, by the current that was measured before it."""

import pytest

from bms_modbus.battery.alarms import Flow, classify
from bms_modbus.drivers.daly import KIND
from tests.drivers.daly.board import alarms, drive, status, totals
from tests.drivers.jbd import rig

CHARGE_WARNING, CHARGE_TRIP, DISCHARGE_TRIP = 1 << 16, 1 << 17, 1 << 19


def stopped_after(bms, replies, polls):
    """Each poll is the current in A and the alarm bits, or None for an outage."""

    async def scenario(driver):
        for poll in polls:
            if poll is None:
                await driver.connect()
                continue
            amperes, bits = poll
            state = 1 if amperes > 0 else 2 if amperes else 0
            replies[0x90] = totals(current=30000 - round(10 * amperes))
            replies[0x93], replies[0x98] = status(state), alarms(bits)
            await rig.read(driver, "pack")
            events = (await rig.read(driver, "alarms")).events
        return [classify(key, KIND.alarms) for key, is_active in events.items() if is_active]

    return Flow(sum(alarm.concerns for alarm in drive(bms, scenario) if not alarm.is_warning))


@pytest.mark.parametrize(
    "polls",
    [
        [(-120, CHARGE_TRIP)],
        [(120, DISCHARGE_TRIP)],
        [(-120, 0), (0, CHARGE_TRIP)],
        [(-120, 0), (4, CHARGE_TRIP)],
        [(-120, 0), *[(0, CHARGE_TRIP)] * 6],
        [(-120, CHARGE_TRIP), None, (0, CHARGE_TRIP)],
    ],
    ids=["charge", "discharge", "open", "flowing back", "open for long", "after an outage"],
)
def test_a_trip_that_contradicts_the_current_stops_both_directions(bms, replies, polls):
    assert stopped_after(bms, replies, polls) is Flow.BOTH


@pytest.mark.parametrize(
    ("polls", "stopped"),
    [
        ([(120, 0), (0, CHARGE_TRIP)], Flow.CHARGE),
        ([(-120, 0), *[(30, DISCHARGE_TRIP)] * 6], Flow.DISCHARGE),
        ([(0, DISCHARGE_TRIP), (30, DISCHARGE_TRIP)], Flow.DISCHARGE),
        ([(0.4, DISCHARGE_TRIP)], Flow.DISCHARGE),
        ([(-120, 0), None, (0, CHARGE_TRIP)], Flow.CHARGE),
        ([(-120, CHARGE_TRIP), (0, 0)], Flow.NONE),
        ([(-90, CHARGE_WARNING)], Flow.NONE),
    ],
    ids=["agrees", "recharged", "unseen", "noise", "old current", "cleared", "only a warning"],
)
def test_any_other_trip_stops_only_what_it_names(bms, replies, polls, stopped):
    assert stopped_after(bms, replies, polls) is stopped
