"""Columns of numbers from CSV, as loggers and spreadsheets save it."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from bms_modbus.errors import FileError, quoted
from bms_modbus.files.text import read_text

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 50
_MAX_HEADER_LENGTH = 10_000
_MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none"})
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.ASCII)
# Only a separator that cannot be the decimal mark is taken for one of thousands.
_GROUPED = re.compile(
    r"[+-]?\d{1,3}(?:(?P<gap>[ '\xa0\u202f\u2019])\d{3}(?:(?P=gap)\d{3})*(?:[.,]\d+)?"
    r"|(?P<mark>[.,])\d{3}(?:(?P=mark)\d{3})*(?!(?P=mark))[.,]\d+)",
    re.ASCII,
)


@dataclass(frozen=True)
class Column:
    names: tuple[str, ...]  # the documented one first
    required: bool = True
    suffix: str = ""  # a unit that may follow each number


class Row(NamedTuple):
    line: int
    values: tuple[float | None, ...]  # one for each column asked for; None where it is empty


def read_table(path: Path, columns: Sequence[Column], max_bytes: int) -> list[Row]:
    """The rows below the header that are not empty. Other columns are ignored."""
    text = read_text(path, max_bytes)
    header_line, delimiter, header = _find_header(path, text, columns)
    places = [_place(path, header_line, header, column) for column in columns]
    numbers = _Numbers(path)
    rows: list[Row] = []

    def is_comment(cells: list[str]) -> bool:
        """A label such as #1 in a column of its own is none, nor is a spreadsheet's #N/A."""
        marked = cells[0].startswith("#") and cells[0].lower() not in _MISSING
        return marked and (0 in places or len(cells) < len(header))

    for line, cells in _records(path, text, delimiter, header_line):
        if any(cell.strip() for cell in cells[len(header) :]):
            raise FileError(
                path,
                line,
                f"{len(cells)} values under {len(header)} headings; "
                "with decimal commas, separate the columns by semicolons",
            )
        if not any(cell.strip() for cell in cells) or is_comment(cells) or cells == header:
            continue
        cells += [""] * (len(header) - len(cells))
        if not rows and _holds_units(cells, columns, places):
            continue
        values = [
            None if place is None else numbers.parse(line, column, cells[place])
            for column, place in zip(columns, places, strict=True)
        ]
        rows.append(Row(line, tuple(values)))
    if not rows:
        raise FileError(path, header_line, "no rows below this header; add some")
    return rows


def _key(heading: str) -> str:
    """`Time (s)`, `TIME_S` and `time s` are one heading."""
    return re.sub("[^a-z0-9]", "", heading.lower())


def _find_header(path: Path, text: str, columns: Sequence[Column]) -> tuple[int, str, list[str]]:
    """The line that names most columns, with the delimiter that makes it so."""
    best: tuple[int, str, list[str]] | None = None
    most = 0
    for number, line in enumerate(islice(io.StringIO(text), _HEADER_WITHIN_LINES), 1):
        for delimiter in _DELIMITERS:
            reader = csv.reader(
                [line[:_MAX_HEADER_LENGTH]], delimiter=delimiter, skipinitialspace=True
            )
            cells = next(reader, [])
            keys = set(map(_key, cells))
            named = sum(not keys.isdisjoint(map(_key, column.names)) for column in columns)
            if named > most:
                best, most = (number, delimiter, cells), named
    if best is None:
        wanted = ",".join(column.names[0] for column in columns)
        raise FileError(path, 1, f"no header names the columns; start with the line {wanted}")
    return best


def _place(path: Path, line: int, header: list[str], column: Column) -> int | None:
    for name in column.names:
        places = [place for place, heading in enumerate(header) if _key(heading) == _key(name)]
        if len(places) > 1:
            raise FileError(path, line, f"the column {name} is repeated; keep one")
        if places:
            return places[0]
    if column.required:
        raise FileError(
            path,
            line,
            f"no column {column.names[0]} among {quoted(', '.join(header))}; "
            "add it, or rename the one that holds it in that unit",
        )
    return None


def _holds_units(cells: list[str], columns: Sequence[Column], places: list[int | None]) -> bool:
    """Whether this is a row of units below the header. Others than ours get an error later."""
    return all(
        place is None
        or _key(cells[place]) in ("", _key(column.suffix), "deg" + _key(column.suffix))
        for column, place in zip(columns, places, strict=True)
    )


def _records(path: Path, text: str, delimiter: str, skip: int) -> Iterator[tuple[int, list[str]]]:
    lines = islice(io.StringIO(text), skip, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = skip + 1
    try:
        for cells in reader:
            yield line, cells
            line = skip + reader.line_num + 1
    except csv.Error as error:
        raise FileError(path, line, f"not valid CSV: {error}; check its quotes") from None


class _Numbers:
    """Holds a file to one decimal mark: among decimal commas, 1.234 may mean a thousand."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._marks: dict[str, int] = {}  # the line where each was first seen

    def parse(self, line: int, column: Column, cell: str) -> float | None:
        text = cell.strip().lower().replace("\N{MINUS SIGN}", "-")
        if text in _MISSING:
            return None
        text = text.removesuffix(column.suffix).rstrip()
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped["gap"] or grouped["mark"], "")
        where = f"{column.names[0]}: {quoted(cell)}"
        if len(text) > 40 or not _NUMBER.fullmatch(text):
            raise FileError(self._path, line, f"{where} is not a number; write one, with no unit")
        for mark, other in (".,", ",."):
            if mark in text:
                self._marks.setdefault(mark, line)
                if other in self._marks:
                    raise FileError(
                        self._path,
                        line,
                        f"{where} has {mark!r} but line {self._marks[other]} has {other!r}; "
                        "use one decimal mark and no thousands separator",
                    )
        number = float(text.replace(",", "."))
        if not math.isfinite(number):
            raise FileError(self._path, line, f"{where} is too large; mend it")
        return number
