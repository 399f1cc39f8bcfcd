"""A point's value as a person types it and reads it. No I/O."""

from decimal import Decimal

from bms_modbus.battery.snapshot import Value
from bms_modbus.errors import InputError, printable, quoted
from bms_modbus.registers.coding import BitCoding, StringCoding
from bms_modbus.registers.expansion import SWITCH_WORDS, parse_value
from bms_modbus.registers.points import Point
from bms_modbus.registers.refusal import RefusalError
from bms_modbus.registers.tags.units import scaled_unit
from bms_modbus.registers.writing import checked_value

# The labels that make a code of an enum the "on" or the "off" of a switch.
_SWITCH_LABELS = {True: ("on", "true", "yes", "enabled"), False: ("off", "false", "no", "disabled")}


def parse_typed(point: Point, text: str) -> Value:
    """What a person typed for a point. Raises ValueError.

    Words such as `on` are for switches only, or `off` would set a temperature trip to 0 °C. A
    number is a switch if it has no unit or scale and its limits are 0 and 1. A read-only number has
    no limits to go by, but its value is only ever compared.
    """
    entry, coding, word = point.entry, point.entry.coding, text.strip().lower()
    if word not in SWITCH_WORDS or isinstance(coding, BitCoding | StringCoding):
        return parse_value(coding, text)
    is_on = word in _SWITCH_LABELS[True]
    for code, label in coding.labels.items():
        if label.lower() in _SWITCH_LABELS[is_on]:
            return code
    is_plain = not (entry.unit or coding.labels) and (coding.scale, coding.offset) == (1, 0)
    if is_plain and ((entry.minimum, entry.maximum) == (0, 1) or not entry.writable):
        return int(is_on)
    wanted = f"one of {', '.join(coding.labels.values())}" if coding.labels else "a number"
    raise ValueError(f"{quoted(text)} is only for switches; write {wanted}")


def encode_for_write(point: Point, text: str) -> bytes:
    """Refuses what the map forbids, and what its registers would round or cut."""
    entry, coding = point.entry, point.entry.coding
    if not entry.writable:
        raise InputError(f"{point.name} is read-only")
    try:
        value = parse_typed(point, text)
        low, high = entry.minimum, entry.maximum
        if not coding.holds(value):
            limits = "" if low is None else f"; it takes {low} to {high} {entry.unit}".rstrip()
            raise ValueError(f"{quoted(text)} does not fit{limits}")
        data = coding.encode(value)
        if (nearest := checked_value(point, data)) != value:
            raise ValueError(f"its registers cannot hold {value} exactly; the nearest is {nearest}")
    except RefusalError as refusal:
        raise InputError(str(refusal)) from None
    except ValueError as error:
        raise InputError(f"{point.name}: {error}") from None
    return data


def value_in_words(point: Point, value: Value | None) -> str:
    coding = point.entry.coding
    if value is None:
        return "no value"
    if isinstance(value, str):
        return printable(value)
    if isinstance(value, int) and value in coding.labels:
        return printable(coding.labels[value])
    text = str(int(value) if isinstance(value, bool) else value)
    if "int" in coding.type and coding.scale % 1:  # as many decimals as the registers resolve
        decimals = max(_decimals(coding.scale), _decimals(coding.offset))
        text = f"{value:.{decimals}f}"
    return printable(f"{text} {scaled_unit(point)}".rstrip())


def _decimals(number: float) -> int:
    return max(0, -int(Decimal(repr(number)).as_tuple().exponent))
