"""The one account of what the limits know of a battery. No I/O.

The rule is that losing knowledge never raises a limit. So a fact is never forgotten merely because
it is no longer reported. It is then *held*: the limits go on using its last value, beside the facts
that are fresh. A held fact ends in one of two ways:

- Fresh data replaces it.
- An operator releases it, by writing 1 to coil 500, since it may never return.

A fact can only lower a limit, so holding one is always on the safe side. Drivers need no special
case for any of this: they report what the BMS says, and leave out the rest.
"""

from collections.abc import Collection

from bms_modbus.battery.limits.facts import Facts, facts_in, is_replaced
from bms_modbus.battery.snapshot import Snapshot, Wiring


class Knowledge:
    def __init__(self, wiring: Wiring, remembered: Facts) -> None:
        """The facts that are `remembered` from an earlier run start out as held."""
        self._wiring = wiring
        self.fresh: Facts = {}
        self.held: Facts = remembered
        self.released: frozenset[str] = frozenset()  # and not reported since

    @property
    def facts(self) -> Facts:
        return {**self.held, **self.fresh} if self.held else self.fresh

    def learn(self, snapshot: Snapshot) -> None:
        before, fresh = self.facts, facts_in(snapshot, self._wiring)

        def is_missing(name: str) -> bool:
            return name not in fresh and not is_replaced(name, snapshot)

        self.fresh = fresh
        self.held = {name: value for name, value in before.items() if is_missing(name)}
        self.released = frozenset(filter(is_missing, self.released))

    def release(self, but: Collection[str]) -> Facts:
        """Forget what is held, apart from the facts in `but`. Returns what was forgotten."""
        forgotten = {name: value for name, value in self.held.items() if name not in but}
        self.held = {name: value for name, value in self.held.items() if name in but}
        self.released |= forgotten.keys()
        return forgotten
