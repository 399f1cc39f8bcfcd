"""`read --watch`: a live table on a terminal, and one reading after another in a pipe."""

import contextlib
import sys
import time
from collections.abc import Iterator, Sequence

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from bms_modbus.commissioning.point_values import (
    Selection,
    Shown,
    as_json_text,
    as_lines,
    as_rows,
    failures,
)

_GUTTER = 3


def keep_showing(
    selections: Sequence[Selection], interval: float, *, as_json: bool, title: str
) -> None:
    console, readings = Console(), _readings(selections, interval)
    with contextlib.suppress(KeyboardInterrupt):
        if console.is_terminal and not as_json:
            with Live(console=console, auto_refresh=False, screen=True) as live:
                for results in readings:
                    live.update(_screen(results, title, console), refresh=True)
        for results in readings:
            print(as_json_text(results) if as_json else "\n".join([*as_lines(results), ""]))
            sys.stdout.flush()
            for failure in failures(results):
                print(f"error: {failure}", file=sys.stderr)


def _readings(selections: Sequence[Selection], interval: float) -> Iterator[list[Shown]]:
    while True:
        yield [selection.read_or_explain() for selection in selections]
        time.sleep(interval)


def _screen(results: Sequence[Shown], title: str, console: Console) -> Group:
    cells = as_rows(results)
    widest = max((len(name) for name, _, _ in cells), default=0)
    widest += max((len(text) for _, text, _ in cells), default=0) + 2 * _GUTTER
    rows = max(1, console.height - 4)
    room = rows * max(1, console.width // widest)
    hidden, cells = max(0, len(cells) - room), cells[:room]
    table = Table.grid(padding=(0, _GUTTER, 0, 0))
    for row in range(min(rows, len(cells))):
        line = []
        for name, text, is_stale in cells[row::rows]:
            line += [Text(name, "dim"), Text(text, "bold red" if is_stale else "bold")]
        table.add_row(*line)
    note = f"{hidden} more points do not fit; name those that you want. " if hidden else ""
    heading = Text(f"{title}, {time.strftime('%H:%M:%S')}. {note}Ctrl-C stops.")
    return Group(heading, Text("\n".join(failures(results)), "bold red"), table)
