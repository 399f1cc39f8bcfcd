"""From one entry of a map file to its points. A rule that is broken raises FieldError."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bms_modbus.battery.snapshot import Value
from bms_modbus.errors import quoted
from bms_modbus.files.schema import FieldError, parse_boolean, parse_number
from bms_modbus.registers.coding import (
    BitCoding,
    Coding,
    FloatCoding,
    IntegerCoding,
    Order,
    StringCoding,
)
from bms_modbus.registers.points import Entry, Point, Table
from bms_modbus.registers.schema import EntrySchema
from bms_modbus.registers.sources import CLEAR_LATCHED, check_source, family_of, safe_rounding

SWITCH_WORDS = ("true", "false", "on", "off")
_REGISTER_ONLY = ("scale", "offset", "enum", "bits", "length", "word_order", "byte_order")


@dataclass(frozen=True)
class Orders:
    words: Order = "big"
    bytes: Order = "big"

    def unless(self, words: Order | None, within_words: Order | None) -> "Orders":
        return Orders(words or self.words, within_words or self.bytes)


def expand(
    fields: EntrySchema, table: Table, orders: Orders, path: Path, line: int, *, shipped: bool
) -> list[Point]:
    coding = _coding(fields, table, orders.unless(*fields.orders))
    _check_access(fields, table, coding)
    entry = Entry(
        table=table,
        coding=coding,
        name=fields.name,
        source=fields.source,
        description=fields.description or "",
        unit=fields.unit or "",
        constant=_constant(fields, coding),
        writable=fields.writable,
        minimum=fields.min,
        maximum=fields.max,
        repeat={name: (r.count, r.stride or coding.width) for name, r in fields.repeat.items()},
        path=path,
        line=line,
        shipped=shipped,
        added=fields.added,
    )
    reach = sum((count - 1) * stride for count, stride in entry.repeat.values())
    if (last := fields.address + reach + coding.width - 1) > 65535:
        raise FieldError(("address",), f"it ends at {last}, past 65535; move it or repeat less")
    return _repeat(entry, fields.address, fields.bits)


def unknown_sources(written: Mapping[str, Any], *, is_sound: bool) -> Iterator[FieldError]:
    """Goes by an entry as it is written, so that no other mistake in it hides these."""
    bits = written.get("bits")
    given = [("source", written.get("source"))]
    for own in bits.values() if isinstance(bits, dict) else ():
        given += [("bits", source) for source in (own if isinstance(own, list) else [own])]
    variables = "|".join(written.get("repeat", ())) if is_sound else "[A-Za-z]+"
    for field, source in given:
        try:
            if source and isinstance(source, str):
                check_source(re.sub(rf"\{{({variables})\}}", "1", source) if variables else source)
        except ValueError as error:
            yield FieldError((field,), str(error))


def _coding(fields: EntrySchema, table: Table, orders: Orders) -> Coding:
    if table.is_bits:
        for name in _REGISTER_ONLY:
            if name in fields.model_fields_set:
                raise FieldError((name,), f"a point in {table.value} is one bit; remove it")
    kind = fields.type or ("bit" if table.is_bits else "uint16")
    if (kind == "bit") != table.is_bits:
        raise FieldError(("type",), f"{kind} does not fit {table.value}; move or retype the point")
    if kind == "bit":
        return BitCoding()
    if fields.length:
        return StringCoding(fields.length, orders.bytes)
    if kind.startswith("float"):
        return FloatCoding(kind, fields.scale, fields.offset, orders.words, orders.bytes)
    rounding = safe_rounding(fields.source or "", fields.scale)
    coding = IntegerCoding(
        kind, fields.scale, fields.offset, orders.words, orders.bytes, fields.enum, rounding
    )
    for code in coding.labels:
        if not coding.holds(code):
            raise FieldError(("enum",), f"a {kind} cannot hold the code {code}; widen the type")
    return coding


def _constant(fields: EntrySchema, coding: Coding) -> Value | None:
    if fields.value is None:
        return None
    try:
        value = parse_value(coding, fields.value)
    except ValueError as error:
        raise FieldError(("value",), str(error)) from None
    # A constant may be the marker itself: SunSpec ends with 0xFFFF.
    if isinstance(coding, IntegerCoding) and coding.is_marker(value):
        return None
    if not coding.holds(value):
        raise FieldError(
            ("value",), f"a {coding.type} cannot hold {quoted(value)}; widen the point"
        )
    return value


def parse_value(coding: Coding, text: str) -> Value:
    """The value that a text in a map or a profile stands for. Raises ValueError."""
    if isinstance(coding, StringCoding):
        return text
    if isinstance(coding, BitCoding):
        return parse_boolean(text)
    if isinstance(coding, IntegerCoding) and (code := coding.code_of(text)) is not None:
        return code
    if text.strip().lower() in SWITCH_WORDS:
        return int(parse_boolean(text))
    return parse_number(text)


def _check_access(fields: EntrySchema, table: Table, coding: Coding) -> None:
    if not fields.writable:
        return
    if table not in (Table.HOLDING, Table.COIL):
        raise FieldError(
            ("writable",), f"{table.value} are read-only; move it to holding_registers or coils"
        )
    if fields.source != CLEAR_LATCHED and family_of(fields.source or "") != "config":
        raise FieldError(("writable",), "only a config.KEY source can be written; remove it")
    if isinstance(coding, BitCoding | StringCoding) or coding.labels:
        if fields.min is not None or fields.max is not None:
            raise FieldError(("min",), "only plain numbers have limits; remove min and max")
        return
    if fields.min is None or fields.max is None:
        raise FieldError(("writable",), "a writable number needs its limits; add min and max")
    if fields.min > fields.max:
        raise FieldError(("min",), f"{fields.min} is above max {fields.max}; swap them")
    for name, limit in (("min", fields.min), ("max", fields.max)):
        if not coding.holds(limit):
            raise FieldError(
                (name,),
                f"a {coding.type} at scale {coding.scale} cannot hold {limit}; "
                "change the limit, the scale or the type",
            )


def _repeat(entry: Entry, first: int, bits: Mapping[int, list[str]] | None) -> list[Point]:
    def template(text: str) -> str:
        """For str.format, with the variables by position and all other braces kept."""
        escaped = re.sub("[{}]", r"\g<0>\g<0>", text)
        for position, variable in enumerate(entry.repeat):
            escaped = escaped.replace(f"{{{{{variable}}}}}", f"{{{position}}}")
        return escaped

    name, source = template(entry.name).format, template(entry.source or "").format
    description = template(entry.description).format
    counts = [range(1, count + 1) for count, _ in entry.repeat.values()]
    offsets = [range(0, count * stride, stride) for count, stride in entry.repeat.values()]
    return [
        Point(
            entry,
            first + sum(offset),
            name(*numbers),
            source(*numbers) or None,
            description(*numbers),
            {bit: tuple(template(s).format(*numbers) for s in own) for bit, own in bits.items()}
            if bits
            else None,
        )
        for numbers, offset in zip(
            itertools.product(*counts), itertools.product(*offsets), strict=True
        )
    ]
