import pytest

from benchmarks.estimate import Conditions, score

# The most mean error allowed from the first row, and when joined a quarter of the way in.
TARGETS = {
    "panasonic_18650pf/25c_us06": (0.5, 1.7),
    "panasonic_18650pf/25c_hwfet": (0.5, 1.7),
    "panasonic_18650pf/25c_mixed1": (0.5, 1.7),
    "panasonic_18650pf/10c_us06": (1.5, None),
    "panasonic_18650pf/0c_udds": (None, None),
    "a123_26650_lfp/25c_udds": (1.5, None),
    "a123_26650_lfp/25c_highway": (1.5, None),
    "a123_26650_lfp/25c_dyn": (1.5, None),
    "a123_26650_lfp/25c_charge_1c": (None, None),
}


@pytest.mark.parametrize("joined", [False, True], ids=["whole", "joined"])
@pytest.mark.parametrize("name", TARGETS)
def test_a_measured_drive_cycle_meets_its_target_within_the_stated_bound(
    outside_data, name, joined
):
    result = score(outside_data / "traces" / f"{name}.csv", 0.25 * joined, Conditions())
    assert result.inside >= 90
    if target := TARGETS[name][joined]:
        assert result.error <= target
