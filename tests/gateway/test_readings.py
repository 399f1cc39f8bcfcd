"""Staleness and the schedule, with the clock in our hands."""

import math

from bms_modbus.battery.snapshot import ModuleData, Part, Reading
from bms_modbus.drivers.base import Request
from bms_modbus.gateway.readings import Answer, Readings
from bms_modbus.gateway.schedule import Schedule

FIRST, SECOND = (Request("cells", Part.CELLS, index) for index in range(2))
EVENTS = Request("events", Part.EVENTS)
CONFIG = Request("config", Part.CONFIG, interval=10)
REQUESTS = (FIRST, SECOND, EVENTS, CONFIG)


def answer(request, now):
    """Whose values tell when it was given."""
    cells = {} if request.module is None else {request.module: (now,)}
    return Answer(Reading(cells=cells, config={"at": now} if request is CONFIG else {}), now)


class Timeline:
    def __init__(self):
        self.readings = Readings(poll_interval=1, stale_after=5, invert_current=False)

    def poll(self, now, *answered):
        self.readings.add_poll((1, 1), REQUESTS, {r: answer(r, now) for r in answered})
        return self.at(now)

    def at(self, now):
        self.next_expiry = self.readings.expire(now)
        return self.readings.snapshot()


def test_a_request_goes_stale_5_seconds_beyond_its_own_interval():
    timeline = Timeline()
    timeline.poll(0, *REQUESTS)
    stale = [timeline.poll(now, FIRST, SECOND).stale for now in range(1, 17)]
    assert stale == [Part.NONE] * 5 + [Part.EVENTS] * 9 + [Part.EVENTS | Part.CONFIG] * 2


def test_everything_goes_stale_5_seconds_beyond_one_poll_of_silence():
    timeline = Timeline()
    timeline.poll(0, *REQUESTS)
    assert (timeline.next_expiry, timeline.at(5.99).config) == (6, {"at": 0})
    assert (timeline.at(6).config, timeline.at(6).layout, timeline.next_expiry) == (
        {},
        (),
        math.inf,
    )


def test_the_modules_always_come_from_one_poll():
    timeline = Timeline()
    timeline.poll(0, *REQUESTS)
    assert timeline.poll(1, FIRST, EVENTS).cells == ((0,), (0,))
    assert timeline.poll(2, SECOND, EVENTS).cells == ((0,), (0,))
    assert timeline.poll(3, *REQUESTS).cells == ((3,), (3,))
    assert timeline.poll(8, FIRST, EVENTS).cells == ((3,), (3,))
    assert timeline.at(9).cells == ((8,), None)
    assert timeline.poll(10, FIRST, EVENTS).cells == ((10,), None)


def test_a_current_waits_for_the_cells_of_its_poll_but_an_event_waits_for_nothing():
    current = Request("module", Part.MODULES, 0)
    readings, requests = Readings(1, 5, invert_current=False), (FIRST, current, EVENTS)
    for now, cells in ((0, {FIRST: answer(FIRST, 0)}), (1, {})):
        others = {
            current: Answer(Reading(modules={0: ModuleData(now, ())}), now),
            EVENTS: Answer(Reading(events={"hot": now > 0}), now),
        }
        readings.add_poll((1,), requests, cells | others)
    assert (readings.snapshot().modules[0].current, readings.snapshot().events) == (
        0,
        {"hot": True},
    )


def test_a_value_lasts_while_its_successor_waits_for_a_slow_poll_to_end():
    timeline = Timeline()
    timeline.poll(0, *REQUESTS)
    for now in (4, 8):
        timeline.readings.renew(FIRST, now)
    assert [timeline.at(now).cells for now in (7, 10)] == [((0,), None), (None, None)]


def test_a_poll_that_began_before_a_write_does_not_undo_its_read_back():
    timeline = Timeline()
    timeline.poll(0, *REQUESTS)
    early = answer(CONFIG, 1)
    timeline.readings.add(CONFIG, Answer(Reading(config={"at": "written"}), 1))
    timeline.readings.add_poll((1, 1), REQUESTS, {CONFIG: early})
    assert timeline.at(1).config == {"at": "written"}


def test_slow_requests_are_asked_in_time_whatever_the_poll_interval():
    for interval, expected in ((1, [0, 10, 20]), (8, [0, 8, 16, 24]), (60, [0])):
        schedule, asked = Schedule(interval, stale_after=5, timeout=0.5, attempts=3), []
        for now in range(0, 25, interval):
            if CONFIG in schedule.due(REQUESTS, now):
                schedule.answered(CONFIG, now)
                asked.append(now)
        assert asked == expected


def test_a_failing_request_goes_last_gets_one_try_and_then_waits():
    schedule = Schedule(0, stale_after=5, timeout=0.5, attempts=3)
    assert schedule.attempts(FIRST) == 3
    schedule.failed(FIRST, 0)
    assert schedule.due(REQUESTS, 0) == [SECOND, EVENTS, CONFIG, FIRST]
    assert [schedule.attempts(request) for request in (FIRST, SECOND, EVENTS)] == [1, 1, 3]
    schedule.failed(FIRST, 1)
    assert [FIRST in schedule.due(REQUESTS, now) for now in (2.9, 3)] == [False, True]
