"""Which points a unit really has, be they with a value at this moment or not. No I/O."""

import functools
import re
from collections.abc import Collection, Iterator, Sequence

from bms_modbus.registers.points import Point, RegisterMap
from bms_modbus.registers.sources import CELL_TEMPERATURES, SOURCES, family_of

_NUMBERED = re.compile(r"(module|cell|estimate\.cell)\.")
# Any probe may be dead at the start.
_TEMPERATURES = ("pack.temperature_min", "pack.temperature_max", *CELL_TEMPERATURES)
_FROM_A_STEP_IN_CURRENT = tuple(
    f"estimate.{name}" for name in ("worst_cell", "worst_resistance", "mean_resistance")
)
_FROM_THE_ESTIMATE = ("pack.soc", "pack.dod", "pack.soh", "pack.capacity_ah", "pack.remaining_ah")


def sources_of(seen: Collection[str], layout: Sequence[int], *, limited: bool) -> set[str]:
    """`seen` have had a value at some time. To those come the ones that are bound to get one."""
    sources = {source for source in seen if not _NUMBERED.match(source)}
    sources.update(_TEMPERATURES, _family("gateway"), _numbered(layout))
    sources.update(f"latched.{s.partition('.')[2]}" for s in seen if family_of(s) == "event")
    return sources.union(_family("limit") if limited else ())


def estimates_of(layout: Sequence[int], *, rated: bool, learnt: bool) -> set[str]:
    """A battery's, by whether its settings have `estimate`, and a model in that."""
    sources = {f"estimate.cell.{n + 1}.resistance" for n in range(sum(layout))}
    sources.update(_FROM_A_STEP_IN_CURRENT)
    if rated:
        sources.update(_family("estimate"), _FROM_THE_ESTIMATE)
    return sources if learnt else sources - {"estimate.network_soc"}


def of_a_bank(seen: Collection[str], packs: Sequence[Collection[str]]) -> set[str]:
    """Its health comes once each pack's is measured. It is weighted as its charge is."""
    has_health = "pack.soc" in seen and all("pack.soh" in sources for sources in packs)
    return {"pack.soh"} if has_health else set()


def present(register_map: RegisterMap, sources: Collection[str]) -> Iterator[Point]:
    mapped = {point for source in sources for point in register_map.by_source.get(source, ())}
    return (p for p in register_map.points if p in mapped or p.entry.constant is not None)


@functools.cache
def _family(name: str) -> Sequence[str]:
    return [source for source in SOURCES if family_of(source) == name and "{" not in source]


def _numbered(layout: Sequence[int]) -> Iterator[str]:
    of_a_module = [source for source in SOURCES if "{m}" in source and "{c}" not in source]
    for m, cells in enumerate(layout, 1):
        yield from (source.format(m=m) for source in of_a_module)
        yield from (f"module.{m}.cell.{c + 1}.voltage" for c in range(cells))
    yield from (f"cell.{n + 1}.voltage" for n in range(sum(layout)))
