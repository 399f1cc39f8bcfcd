"""The two sizes of failure on a line: one request, or the whole link."""

from enum import IntEnum


class Fault(IntEnum):
    """Why a link is down. The numbers are published as `gateway.link_fault`."""

    NONE = 0
    PORT_MISSING = 1
    PORT_DENIED = 2
    PORT_BUSY = 3
    PORT_FAILED = 4
    SILENT = 5
    GARBLED = 6
    LOOPED_BACK = 7
    BABBLING = 8


class LinkError(Exception):
    """The link is down. The message names the cause and the likely mend."""

    def __init__(self, fault: Fault, message: str) -> None:
        super().__init__(message)
        self.fault = fault


class ReplyError(Exception):
    """One request got no usable reply. The link may well be fine."""


class ReplyTimeoutError(ReplyError):
    pass


class BadReplyError(ReplyError):
    """Damaged on the line, or intact and not what the request calls for."""
