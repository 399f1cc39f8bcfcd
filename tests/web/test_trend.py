import json

from bms_modbus.web.trend import Trend


def steps(trend):
    return json.loads(trend.as_json(0, 6))["steps"]


def test_a_step_keeps_a_short_spike_and_stays_empty_while_stale():
    trend = Trend(10, 5)
    for now, amperes in [(0, -1), (3, -90), (6, -1), (12, None), (25, 2)]:
        trend.add(now, [amperes and (amperes, amperes)])
    assert steps(trend) == [[0, [-90, -1]], [10, None], [20, [2, 2]]]


def test_a_trend_forgets_its_oldest_steps():
    trend = Trend(1, 5)
    for now in range(1000):
        trend.add(now, [(1, 2)])
    assert [step[0] for step in steps(trend)] == list(range(994, 1000))
