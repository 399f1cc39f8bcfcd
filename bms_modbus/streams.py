"""Standard output and standard error that never make their caller wait.

A write to a full pipe blocks until somebody reads it. On the event loop, that would stop Modbus
and CAN. So each stream gets a bounded queue, and a thread that does the waiting.
"""

import atexit
import io
import select
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, TextIO

_MOST_WAITING = 5000  # writes, each of which is usually one line
_EXIT_PATIENCE = 2.0  # seconds; after that, the process ends without its last lines
_RETRY_PAUSE = 0.05
# A pipe takes so many bytes in one piece, so that another writer cannot split a line.
_WRITTEN_WHOLE: int = getattr(select, "PIPE_BUF", 512)


class QueuedOutput(io.RawIOBase):
    """When the queue is full its oldest line goes, since the last ones explain an exit."""

    def __init__(self, stream: TextIO, describe_loss: Callable[[int], str]) -> None:
        self.dropped_lines = 0
        # Not the stream's own buffer: Python needs the lock of that buffer in order to exit.
        self._file = open(stream.fileno(), "wb", buffering=0, closefd=False)  # noqa: SIM115
        self._describe_loss = describe_loss
        self._waiting: deque[bytes] = deque()
        self._is_writing = False
        self._changed = threading.Condition()  # never held during I/O
        threading.Thread(target=self._run, name="output", daemon=True).start()

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._file.fileno()

    def write(self, data: Any) -> int:
        with self._changed:
            if len(self._waiting) == _MOST_WAITING:
                self.dropped_lines += self._waiting.popleft().count(b"\n")
            self._waiting.append(bytes(data))
            self._changed.notify_all()
        return len(data)

    def wait_until_written(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not (self._waiting or self._is_writing), _EXIT_PATIENCE)

    def _run(self) -> None:
        reported = 0
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                lines, dropped = self._waiting.popleft(), self.dropped_lines
                while self._waiting and len(lines) + len(self._waiting[0]) <= _WRITTEN_WHOLE:
                    lines += self._waiting.popleft()
                self._is_writing = True
            if dropped > reported:
                warning = self._describe_loss(dropped - reported)
                if not self._send(warning.encode()):
                    reported = dropped
            unsent = self._send(lines)
            with self._changed:
                self.dropped_lines += unsent.count(b"\n")
                self._is_writing = False
                self._changed.notify_all()

    def _send(self, data: bytes) -> bytes:
        """Returns what could not be written, as on a full disk or with no reader left."""
        try:
            while data:
                if written := self._file.write(data):
                    data = data[written:]
                else:  # the pipe is full, and whoever shares it has made it non-blocking
                    time.sleep(_RETRY_PAUSE)
        except OSError:
            return data
        return b""


def queue_standard_streams(describe_loss: Callable[[int], str]) -> None:
    """Replaces both for the rest of the process, so that warnings and tracebacks are covered too.

    `describe_loss` makes the text that tells the reader of standard error how many lines it missed.
    """
    if sys.stdout:  # a stream is None if the process was started without it
        sys.stdout = _queued(sys.stdout, lambda count: "")
    if sys.stderr:
        sys.stderr = _queued(sys.stderr, describe_loss)


def dropped_log_lines() -> int:
    output = getattr(sys.stderr, "buffer", None)
    return output.dropped_lines if isinstance(output, QueuedOutput) else 0


def _queued(stream: TextIO, describe_loss: Callable[[int], str]) -> TextIO:
    output: Any = QueuedOutput(stream, describe_loss)
    atexit.register(output.wait_until_written)
    return io.TextIOWrapper(output, stream.encoding, "backslashreplace", line_buffering=True)
