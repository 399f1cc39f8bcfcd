"""The file that carries counters and learnt values over a restart or a power cut."""

from typing import Literal

from pydantic import ConfigDict

from bms_modbus.estimate.memory import Memory, Totals
from bms_modbus.files.schema import Schema
from bms_modbus.files.state_file import StateFile


class _Contents(Schema):
    model_config = ConfigDict(allow_inf_nan=False)

    format: Literal[1, 2]  # 2 adds the ceiling
    estimates: Memory


class EstimatesFile(StateFile[Memory]):
    thread_name = "estimate-state"
    when_damaged = "the saved estimates are damaged or from a newer release; starting afresh"
    when_failing = (
        "cannot save the estimates, so a restart will lose them, and saved counters stand still "
        "until it can"
    )

    def ceilings(self) -> list[Totals]:
        """What a start would show if we died now: with a write under way, either of two."""
        writing = self._writing  # first, since the writer clears it after it has set the other
        return [kept.ceiling or kept.totals for kept in (writing, self._written) if kept]

    def parse(self, text: str) -> Memory:
        return _Contents.model_validate_json(text).estimates

    def dump(self, state: Memory) -> str:
        # Without a ceiling, as after most clean stops, a release that knows only 1 can read it.
        contents = _Contents(format=2 if state.ceiling else 1, estimates=state)
        return contents.model_dump_json(
            exclude=None if state.ceiling else {"estimates": {"ceiling"}}
        )
