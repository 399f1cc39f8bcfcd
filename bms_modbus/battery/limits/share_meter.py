"""Which share of a bank's current each pack really takes, in one direction. No I/O.

The packs are polled one after another, so a step in the load looks like uneven sharing for a round.
But at the start of the latest round, each pack's current lay between its last two readings. That
gives a least and a greatest share for each pack, and a share is only changed where it lies outside
them. The bounds are widened by the error of the measurement, so small currents change nothing, and
a limit that has made the current small does not spring back.
"""

from collections.abc import Mapping

from bms_modbus.battery.limits.sharing import Branch, shares_by_capacity

_ERROR_AMPS = 0.3
_LEAST_AMPS = 2.0
# Far below a pack's limit, the sharing tells more of the packs' voltages than of a full load.
_OF_ITS_LIMIT = 0.25
_IDLE_SECONDS = 60.0  # after which such a pack has its share by capacity again


class ShareMeter:
    def __init__(self, sign: int) -> None:
        """`sign` is that of a current in its direction."""
        self._sign = sign
        self._readings: dict[str, tuple[float, ...]] = {}  # the last two of each pack
        self._loaded_at: dict[str, float] = {}

    def add(self, name: str, amps: float | None) -> None:
        """A pack's new current. None if it has none, or is missing."""
        if amps is None:
            self._readings.pop(name, None)
            self._loaded_at.pop(name, None)
        else:
            self._readings[name] = (*self._readings.get(name, ())[-1:], self._sign * amps)

    def shares(self, fresh: Mapping[str, Branch], now: float) -> dict[str, float]:
        """The `measured_share` that each connected pack has from now on."""
        connected = {name: branch for name, branch in fresh.items() if branch.is_connected}
        readings = {name: self._readings.get(name, ()) for name in connected}
        if any(len(each) < 2 for each in readings.values()):
            return {}
        # A current that only passes from one pack to another is no share of the bank's.
        is_flowing = sum(map(min, readings.values())) > 0
        lows = {name: max(min(both), 0) for name, both in readings.items()}
        highs = {name: max(*both, 0) for name, both in readings.items()}
        all_low, all_high, errors = sum(lows.values()), sum(highs.values()), len(connected) - 1
        shares, usual_shares = {}, shares_by_capacity(list(connected.values()))
        for (name, branch), usual in zip(connected.items(), usual_shares, strict=True):
            low, high, share = lows[name], highs[name], branch.measured_share
            others_low, others_high = all_low - low, all_high - high
            least = _share(low - _ERROR_AMPS, others_high + errors * _ERROR_AMPS)
            greatest = _share(high + _ERROR_AMPS, others_low - errors * _ERROR_AMPS)
            loaded_from = _OF_ITS_LIMIT * branch.limit.amps
            if high >= loaded_from or name not in self._loaded_at:
                self._loaded_at[name] = now
            is_loaded = is_flowing and loaded_from > 0 and low >= max(loaded_from, _LEAST_AMPS)
            if is_loaded and least > max(share, usual):
                share = _share(low, others_high)
            elif now - self._loaded_at[name] >= _IDLE_SECONDS:
                share = 0
            elif greatest < share:
                lower = _share(high, others_low)
                share = lower if _share(high - _ERROR_AMPS, others_low) > usual else 0
            shares[name] = share
        return shares


def _share(own: float, others: float) -> float:
    return own / (own + max(others, 0)) if own > 0 else 0
