"""From a frame in a profile file to a Frame. Rules that are broken raise SeveralError."""

from bms_modbus.battery.snapshot import Value
from bms_modbus.can.profile import CURRENT_LIMITS, FLAG_BITS, Frame, Signal, StandIn
from bms_modbus.can.schema import FrameSchema, SignalSchema
from bms_modbus.errors import quoted
from bms_modbus.files.schema import FieldError, SeveralError
from bms_modbus.registers.coding import (
    BitCoding,
    Coding,
    FloatCoding,
    IntegerCoding,
    Order,
    StringCoding,
)
from bms_modbus.registers.expansion import parse_value
from bms_modbus.registers.sources import CHARGE_REQUESTS, check_source, safe_rounding

_STOPPING = (*CURRENT_LIMITS, "limit.charge_allowed", "limit.discharge_allowed", *CHARGE_REQUESTS)
# An inverter discharges down to a low charge voltage, so that never serves to stop a charge.
_STALE_LIMITS: dict[str, Value | StandIn] = {
    **dict.fromkeys(_STOPPING, 0),
    "limit.charge_voltage": StandIn.LAST,
    "limit.discharge_voltage": StandIn.LAST,
}
_NUMBERS_ONLY = ("scale", "offset", "round", "min", "max", "accepted", "enum", "byte_order")


def build_frame(fields: FrameSchema, order: Order) -> Frame:
    signals: list[Signal] = []
    errors = []
    for index, own in enumerate(fields.signals):
        try:
            signal = _signal(own, own.byte_order or order)
            _check_place(signal, signals, fields.length or 8)
        except FieldError as error:
            message = f"{error.location[-1]} of {quoted(own.name)}: {error}"
            errors.append(FieldError(("signals", index, *error.location), message))
        else:
            signals.append(signal)
    if errors:
        raise SeveralError(errors)
    sources = [source for signal in signals for source in signal.sources]
    usual = "send" if not sources or not _STALE_LIMITS.keys().isdisjoint(sources) else "withhold"
    sent_when_stale = (fields.when_stale or usual) == "send"
    for index, signal in enumerate(signals if sent_when_stale else ()):
        if signal.sources and signal.stale is None:
            message = (
                f"{quoted(signal.name)} is in a frame that is sent while the data is stale; give "
                "it a `stale` value, or move it to another frame"
            )
            errors.append(FieldError(("signals", index), message))
    if errors:
        raise SeveralError(errors)
    return Frame(
        fields.id,
        fields.extended or fields.id > 0x7FF,
        fields.name or f"frame_{fields.id:X}",
        fields.length or max(signal.start + signal.size + 7 for signal in signals) // 8,
        sent_when_stale,
        tuple(signals),
        fields.description or "",
    )


def _check_place(signal: Signal, earlier: list[Signal], length: int) -> None:
    if signal.start + signal.size > 8 * length:
        raise FieldError(("byte",), f"it ends past the frame's {length} bytes; move it")
    for other in earlier:
        if other.name == signal.name:
            raise FieldError(("name",), "this frame has it twice; rename one")
        if other.mask & signal.mask:
            raise FieldError(("byte",), f"it overlaps {quoted(other.name)}; move one of them")


def _signal(fields: SignalSchema, order: Order) -> Signal:
    kind = fields.type or ("uint16" if fields.bit is None else "bit")
    sources = tuple(fields.source or ())
    _check_fields(fields, kind)
    coding = _coding(fields, kind, order)
    constant = None
    if not sources:
        constant = _given(fields, "value", coding)
        constant = StandIn.MARKER if constant is None else constant
    return Signal(
        name=fields.name,
        type=kind,
        start=8 * fields.byte + (fields.bit or 0),
        size=FLAG_BITS.get(kind) or 8 * (fields.length or len(coding.no_value)),
        byte_order="little" if kind in (*FLAG_BITS, "string") else order,
        coding=coding,
        sources=sources,
        constant=constant,
        stale=_stale(fields, coding),
        absent=_given(fields, "absent", coding, StandIn.MARKER, StandIn.OMIT),
        minimum=fields.min,
        maximum=fields.max,
        accepted=tuple(fields.accepted or ()),
        unit=fields.unit or "",
        description=fields.description or "",
    )


def _check_fields(fields: SignalSchema, kind: str) -> None:
    if bool(fields.source) == ("value" in fields.model_fields_set):
        raise FieldError(("source",), "give exactly one of source and value")
    for source in fields.source or ():
        try:
            check_source(source)
        except ValueError as error:
            raise FieldError(("source",), str(error)) from None
    unfit = {} if fields.source else dict.fromkeys(("stale", "absent"), "a constant")
    if kind in (*FLAG_BITS, "string"):
        unfit |= dict.fromkeys(_NUMBERS_ONLY, f"a {kind}")
    elif kind.startswith("float"):
        unfit |= dict.fromkeys(("round", "enum"), f"a {kind}")
    elif fields.enum:
        unfit |= dict.fromkeys(("scale", "offset"), "an enum")
    if kind not in FLAG_BITS:
        unfit["bit"] = f"a {kind} starts on a whole byte, and"
    for name in sorted(fields.model_fields_set & unfit.keys()):
        raise FieldError((name,), f"{unfit[name]} has none; remove it")
    if (kind == "string") != (fields.length is not None):
        raise FieldError(("length",), "give a string, and only a string, a length in bytes")
    if not fields.scale:
        raise FieldError(("scale",), "0 would hide every value; use 1 for no scaling")
    if fields.min is not None and fields.max is not None and fields.min > fields.max:
        raise FieldError(("min",), f"{fields.min} is above max {fields.max}; swap them")


def _coding(fields: SignalSchema, kind: str, order: Order) -> Coding:
    if kind in FLAG_BITS:
        return BitCoding()
    if fields.length:
        return StringCoding(4, "big")
    if kind.startswith("float"):
        return FloatCoding(kind, fields.scale, fields.offset, order, order)
    safe = safe_rounding(fields.source[0] if fields.source else "", fields.scale)
    coding = IntegerCoding(
        kind, fields.scale, fields.offset, order, order, fields.enum, fields.round or safe
    )
    for code in coding.labels:
        if not coding.holds(code):
            raise FieldError(("enum",), f"a {kind} cannot hold the code {code}; widen the type")
    return coding


def _stale(fields: SignalSchema, coding: Coding) -> Value | StandIn | None:
    given = _given(fields, "stale", coding, StandIn.LAST, StandIn.MARKER)
    for source in _STALE_LIMITS.keys() & set(fields.source or ()):
        if given is not None and given != _STALE_LIMITS[source]:
            raise FieldError(
                ("stale",),
                "on stale data the current limits are 0 and the voltage limits stay, and a request "
                "to be charged ends; remove it",
            )
        return _STALE_LIMITS[source]
    # As in a map, an alarm must not seem to end because the BMS has gone silent.
    return StandIn.LAST if given is None and isinstance(coding, BitCoding) else given


def _given(
    fields: SignalSchema, name: str, coding: Coding, *words: StandIn
) -> Value | StandIn | None:
    text: str | None = getattr(fields, name)
    if text is None:
        return None
    for word in words if not isinstance(coding, BitCoding) else set(words) - {StandIn.MARKER}:
        if text.strip().lower() == word.value:
            return word
    try:
        value = parse_value(coding, text)
    except ValueError as error:
        others = "".join(f", or write {word.value}" for word in words)
        raise FieldError((name,), f"{error}{others}") from None
    if isinstance(coding, IntegerCoding) and coding.is_marker(value):
        return StandIn.MARKER
    if not coding.holds(value) or (fields.length and len(text.encode()) > fields.length):
        raise FieldError((name,), f"the signal cannot hold {quoted(value)}; widen it")
    return value
