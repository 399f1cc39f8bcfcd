"""One vocabulary for the events of all drivers. No I/O."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum, IntFlag


class Kind(IntEnum):
    """The values are bits of `pack.alarms` and `pack.warnings`."""

    OVERVOLTAGE = 0
    UNDERVOLTAGE = 1
    CHARGE_OVERCURRENT = 2
    DISCHARGE_OVERCURRENT = 3  # or a short circuit
    HOT = 4
    COLD = 5
    IMBALANCE = 6
    LOW_CHARGE = 7
    SENSOR = 8
    SWITCH = 9
    OTHER = 15


class Flow(IntFlag):
    """The values are bits of `pack.switches`."""

    NONE = 0
    CHARGE = 1
    DISCHARGE = 2
    BOTH = 3


_CONCERNS = {
    Kind.OVERVOLTAGE: Flow.CHARGE,
    Kind.CHARGE_OVERCURRENT: Flow.CHARGE,
    Kind.UNDERVOLTAGE: Flow.DISCHARGE,
    Kind.DISCHARGE_OVERCURRENT: Flow.DISCHARGE,
    Kind.LOW_CHARGE: Flow.DISCHARGE,
}


@dataclass(frozen=True)
class Alarm:
    """What an event means. An alarm calls for the current to stop, and a warning does not."""

    kind: Kind
    concerns: Flow
    is_warning: bool
    is_of_the_battery: bool = True


def alarm(kind: Kind, concerns: Flow | None = None) -> Alarm:
    """Without `concerns`, the direction that the kind implies, or else both."""
    return Alarm(kind, concerns or _CONCERNS.get(kind, Flow.BOTH), is_warning=False)


def warning(kind: Kind, concerns: Flow | None = None) -> Alarm:
    return Alarm(kind, alarm(kind, concerns).concerns, is_warning=True)


# The gateway's warning about something else on a line, which is no fault of the battery.
NOTICE = Alarm(Kind.OTHER, Flow.BOTH, is_warning=True, is_of_the_battery=False)

# For an event that its driver does not classify, by how its key ends. The first that fits counts.
_BY_ENDING = {
    "overvoltage": alarm(Kind.OVERVOLTAGE),
    "undervoltage": alarm(Kind.UNDERVOLTAGE),
    "discharge_overcurrent": alarm(Kind.DISCHARGE_OVERCURRENT),
    "charge_overcurrent": alarm(Kind.CHARGE_OVERCURRENT),
    "short_circuit": alarm(Kind.DISCHARGE_OVERCURRENT),
    "overtemperature": alarm(Kind.HOT),
    "undertemperature": alarm(Kind.COLD),
    "imbalance": warning(Kind.IMBALANCE),
    "low_capacity": warning(Kind.LOW_CHARGE),
    "mosfet_fault": alarm(Kind.SWITCH),
    "probe_lost": warning(Kind.SENSOR),
    **dict.fromkeys(("second_host", "second_can_sender", "current_alternates"), NOTICE),
    "address_conflict": alarm(Kind.OTHER),  # any value may be that of the other pack
    "": alarm(Kind.OTHER),
}


def classify(event: str, own: Mapping[str, Alarm]) -> Alarm:
    """`own` is the driver's classification."""
    return own.get(event) or next(it for end, it in _BY_ENDING.items() if event.endswith(end))
