"""The file that carries counters and learnt values over a restart or a power cut."""

import os
import threading
from pathlib import Path
from typing import Literal

import structlog
from pydantic import ConfigDict, ValidationError

from bms_modbus.battery.estimate.memory import Memory
from bms_modbus.errors import FileError
from bms_modbus.files.schema import Schema
from bms_modbus.files.text import read_text

MAX_BYTES = 1024 * 1024
_CLOSE_SECONDS = 5.0  # a hung disk must not keep the gateway from stopping

log = structlog.get_logger()


class _Contents(Schema):
    model_config = ConfigDict(allow_inf_nan=False)

    format: Literal[1]
    estimates: Memory


class StateFile:
    """No method raises for a bad disk, and at most one write is under way."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer: threading.Thread | None = None
        self._written: Memory | None = None
        self._failing = False

    def load(self) -> Memory | None:
        if not os.path.isfile(self._path):  # noqa: PTH113 - Path.is_file raises if access is denied
            return None
        try:
            contents = _Contents.model_validate_json(read_text(self._path, MAX_BYTES))
        except FileError as error:
            self._set_aside(str(error))
        except ValidationError as error:
            first = error.errors()[0]
            self._set_aside(f"{'.'.join(map(str, first['loc'])) or 'contents'}: {first['msg']}")
        else:
            self._written = contents.estimates
        return self._written

    def save(self, memory: Memory) -> None:
        """Start writing, unless the last write is still under way."""
        if not (self._writer and self._writer.is_alive()) and memory != self._written:
            self._writer = threading.Thread(
                target=self._write, args=(memory,), name="estimate-state", daemon=True
            )
            self._writer.start()

    def close(self, memory: Memory) -> None:
        self._wait()
        self.save(memory)
        self._wait()

    def _wait(self) -> None:
        if self._writer:
            self._writer.join(_CLOSE_SECONDS)

    def _write(self, memory: Memory) -> None:
        text = _Contents(format=1, estimates=memory).model_dump_json()
        try:
            _replace(self._path, text + "\n")
        except OSError as error:
            if not self._failing:
                log.warning(
                    "cannot save the estimates, so a restart will lose them; "
                    "check the disk and the folder's permissions",
                    file=str(self._path),
                    cause=error.strerror,
                )
            self._failing = True
        else:
            self._written, self._failing = memory, False

    def _set_aside(self, cause: str) -> None:
        aside: Path | None = self._path.with_name(self._path.name + ".damaged")
        try:
            aside = self._path.replace(str(aside))
        except OSError:
            aside = None
        log.warning(
            "the saved estimates are damaged or from a newer release; starting afresh",
            file=str(self._path),
            cause=cause,
            kept_as=aside and str(aside),
        )


def _replace(path: Path, text: str) -> None:
    """After a power cut at any moment, the file is either the old one or the new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(path.name + ".new")
    with draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
