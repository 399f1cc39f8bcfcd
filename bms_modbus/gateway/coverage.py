"""What a pack has and its map does not show."""

from collections.abc import Iterator

from bms_modbus.registers.points import RegisterMap


def unmapped(register_map: RegisterMap, layout: tuple[int, ...]) -> Iterator[str]:
    """A kind of point that the map leaves out altogether is taken to be left out on purpose."""
    sources = register_map.by_source
    modules = {source.split(".")[1] for source in sources if source.startswith("module.")}
    numbers = range(1, len(layout) + 1)
    kinds = {
        "modules": [str(m) in modules for m in numbers],
        "cells by pack number": [f"cell.{n + 1}.voltage" in sources for n in range(sum(layout))],
        "cells by module": [
            f"module.{m}.cell.{c + 1}.voltage" in sources
            for m in numbers
            for c in range(layout[m - 1])
        ],
    }
    for kind, shown in kinds.items():
        if any(shown) and not all(shown):
            yield f"{sum(shown)} of {len(shown)} {kind}"
