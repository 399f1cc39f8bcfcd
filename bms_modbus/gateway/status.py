"""What the gateway knows about one battery's link, apart from what the BMS says."""

import time
from dataclasses import dataclass, field
from enum import IntEnum

from bms_modbus.link.errors import Fault


class Link(IntEnum):
    OFFLINE = 0  # also while trying again: it does not flicker during an outage
    CONNECTING = 1  # from the start until the first poll or the first failure
    ONLINE = 2


@dataclass
class Status:
    link: Link = Link.CONNECTING
    fault: Fault = Fault.NONE
    cause: str = ""  # the fault in words, with its likely mend
    polls: int = 0
    outages: int = 0
    writes: int = 0
    failed_writes: int = 0
    last_write: int | None = None  # 0, or an exception code
    started_at: float = field(default_factory=time.monotonic)
    down_since: float | None = None
