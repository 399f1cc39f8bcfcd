"""Finds a profile and those it includes, and checks the rules between their frames."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bms_modbus.can.building import build_frame
from bms_modbus.can.profile import FRAME_GAP, Frame, Profile
from bms_modbus.can.schema import MAX_FRAMES, ProfileSchema
from bms_modbus.errors import InputError, did_you_mean, quoted
from bms_modbus.files.document import Document
from bms_modbus.files.kinds import Kind, read_as
from bms_modbus.files.mistakes import Mistakes
from bms_modbus.files.salvage import salvage
from bms_modbus.files.schema import SeveralError, path_from
from bms_modbus.registers import loader as maps
from bms_modbus.registers.hints.quantities import quantity_of

SHIPPED = maps.SHIPPED.with_name("can_profiles")
_INHERITED = {"bitrate", "period", "alone", "pad_frames"}


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.yaml"))


def locate_profile(name: str, folder: Path) -> Path:
    """A shipped profile by its bare name, else a file."""
    shipped = shipped_profiles()
    if name.lower() in shipped:
        return SHIPPED / f"{name.lower()}.yaml"
    if path := maps.find_file(name, folder):
        return path
    mend = did_you_mean(name, shipped, f"the shipped profiles are {', '.join(shipped)}")
    raise InputError(
        f"{quoted(name)} is neither a file ({path_from(folder, name)}) nor a shipped profile{mend}"
    )


def load_profile(name: str, folder: Path = Path()) -> Profile:
    path = locate_profile(name, folder)
    with Mistakes(path) as mistakes:
        loader = _Loader(mistakes)
        document = loader.read(path, ())
    frames = tuple(loader.frames[key] for key in sorted(loader.frames))
    hints = tuple(hint for frame in frames for hint in loader.hints[frame])
    if loader.fields.pop("pad_frames", False):
        frames = tuple(frame.padded() for frame in frames)
    profile = Profile(
        path.stem if path.parent == SHIPPED else path.name, frames, hints=hints, **loader.fields
    )
    if not 0 < len(frames) <= MAX_FRAMES:
        raise document.error(("frames",), f"frames: a profile has 1 to {MAX_FRAMES} of them")
    if len({frame.name for frame in frames}) < len(frames):
        raise document.error(("frames",), "frames: two have one name; give each its own")
    if crowded := crowding(len(frames), profile.period):
        raise document.error(("period",), f"period: {crowded}")
    return profile


def crowding(frames: int, period: float) -> str:
    """Why so many frames do not fit the period, if they do not."""
    if (seconds := (frames + 1) * FRAME_GAP) <= period:
        return ""
    return f"{frames} frames and their gaps take {seconds:.2f} s; lengthen it, or send fewer"


class _Loader:
    def __init__(self, mistakes: Mistakes) -> None:
        self._mistakes = mistakes
        self.frames: dict[tuple[bool, int], Frame] = {}
        self.hints: dict[Frame, list[str]] = {}
        self.fields: dict[str, Any] = {}
        self._files = 0

    def read(self, path: Path, chain: tuple[Path, ...]) -> Document:
        """A file has the last word over those that it includes."""
        mistakes, chain = self._mistakes, (*chain, path.resolve())
        document = read_as(path, Kind.PROFILE, mistakes=mistakes)
        schema, document = salvage(ProfileSchema, document, mistakes)
        self._files += 1
        for index, name in enumerate(schema.include or ()):
            with mistakes.caught():
                self.read(self._included(name, document, index, chain), chain)
        self.fields |= schema.model_dump(include=_INHERITED, exclude_none=True)
        own: set[tuple[bool, int]] = set()
        for index, fields in enumerate(schema.frames or ()):
            try:
                frame = build_frame(fields, schema.byte_order)
            except SeveralError as several:
                for error in several.errors:
                    mistakes.add(document.error(("frames", index, *error.location), str(error)))
                continue
            if (key := (frame.extended, frame.id)) in own:
                message = f"id: {frame.label} is repeated; keep one"
                mistakes.add(document.error(("frames", index), message))
            own.add(key)
            self.frames[key] = frame
            self.hints[frame] = list(_hints(frame, document, index))
        return document

    def _included(self, name: str, document: Document, index: int, chain: tuple[Path, ...]) -> Path:
        try:
            path = locate_profile(name, document.path.parent)
            if path.resolve() in chain:
                raise InputError(f"{path.name} would include itself; remove this include")
            if self._files >= maps.MAX_FILES:
                raise InputError(f"past the limit of {maps.MAX_FILES} files; merge some")
        except InputError as error:
            raise document.error(("include", index), f"include: {error}") from None
        return path


def _hints(frame: Frame, document: Document, index: int) -> Iterator[str]:
    def at(*location: str | int) -> str:
        return f"{document.path}:{document.line(('frames', index, *location))}"

    root: Any = document.root
    if (written := root["frames"][index]["id"]).isdigit() and len(written) == 3:
        yield (
            f"{at('id')}: id {written} is decimal, so it is sent as {frame.label}; write that, or "
            f"0x{written} if it is hexadecimal"
        )
    for number, signal in enumerate(frame.signals):
        if signal.type.startswith("uint") and not signal.coding.offset and signal.minimum is None:
            for quantity in filter(None, map(quantity_of, signal.sources)):
                if quantity.low < 0 < signal.coding.scale:
                    yield (
                        f"{at('signals', number)}: {quoted(signal.name)} can be negative, and its "
                        f"frame would then be withheld; use `type: {signal.type[1:]}`"
                    )
