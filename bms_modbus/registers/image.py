"""The encoded registers and bits of one battery. A read is a check and a slice."""

from collections.abc import Mapping
from dataclasses import dataclass

from bms_modbus.registers.coding import pack_bits
from bms_modbus.registers.refusal import Code, RefusalError

# What an address is, one byte each.
GAP, SERVED, STALE = 0, 1, 2


@dataclass(frozen=True, slots=True)
class View:
    """What one read function sees. Both end far enough past the last point for the longest read."""

    data: bytes
    states: bytes


@dataclass(frozen=True, slots=True)
class Image:
    views: Mapping[int, View]  # by read function
    gaps_are_errors: bool

    def read(self, function: int, address: int, count: int) -> bytes:
        """The data of the response. The count is within the function's limit."""
        view, end = self.views[function], address + count
        states = view.states[address:end]
        if end > 65536:
            raise RefusalError(Code.ILLEGAL_ADDRESS, "the read runs past address 65535")
        if SERVED not in states and STALE not in states:
            raise RefusalError(Code.ILLEGAL_ADDRESS, "the map has no point there")
        if self.gaps_are_errors and GAP in states:
            raise RefusalError(Code.ILLEGAL_ADDRESS, "the read crosses a gap in the map")
        if STALE in states:
            raise RefusalError(Code.NO_RESPONSE, "the BMS has given no fresh value")
        if function > 2:
            return view.data[2 * address : 2 * end]
        return pack_bits(view.data[address:end])
