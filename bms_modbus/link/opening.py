"""Opening a serial port or a pyserial URL, and saying why that failed. These calls block."""

import contextlib
import errno
import importlib.util
import os
import sys
from dataclasses import dataclass
from typing import Literal, TypeAlias
from urllib.parse import urlsplit

import serial

from bms_modbus.errors import quoted
from bms_modbus.link.errors import Fault, LinkError
from bms_modbus.link.sockets import keep_alive

Parity: TypeAlias = Literal["none", "even", "odd"]
LOWEST_BAUD, HIGHEST_BAUD = 50, 12_000_000

if sys.platform == "win32":
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError, OverflowError)
else:
    import fcntl
    import termios

    PORT_ERRORS = (OSError, ValueError, OverflowError, termios.error)

# A port that takes no bytes for this long is dead: there is no flow control to wait for.
_WRITE_TIMEOUT = 2.0
_PSEUDO_TERMINALS = ("/dev/pts/", "/dev/ttys")


@dataclass(frozen=True)
class PortSettings:
    name: str
    baud: int
    parity: Parity = "none"
    stop_bits: int = 1

    def wire_time(self, size: float) -> float:
        """Seconds that so many bytes take on the line."""
        return size * (9 + (self.parity != "none") + self.stop_bits) / self.baud


def check_port_name(name: str) -> None:
    """Raises ValueError for a name that no amount of waiting would open."""
    if not name.isprintable():
        raise ValueError(f"{quoted(name)} has a control character; put it in single quotes")
    scheme, is_url, _ = name.lower().partition("://")
    if not is_url:
        return
    if not (scheme.isalnum() and importlib.util.find_spec(f"serial.urlhandler.protocol_{scheme}")):
        raise ValueError(f"pyserial knows no {quoted(scheme)} URL; use socket:// or rfc2217://")
    if scheme in ("socket", "rfc2217") and not urlsplit(name).port:
        raise ValueError(f"{quoted(name)} has no TCP port; write {scheme}://HOST:PORT")


def open_serial(settings: PortSettings, read_timeout: float) -> serial.Serial:
    try:
        port = serial.serial_for_url(
            settings.name,
            baudrate=settings.baud,
            parity=settings.parity[0].upper(),
            stopbits=settings.stop_bits,
            timeout=read_timeout,
            # pyserial's RFC 2217 client refuses any write timeout.
            write_timeout=None if settings.name.lower().startswith("rfc2217:") else _WRITE_TIMEOUT,
            exclusive=True,
        )
    except PORT_ERRORS as error:
        raise _explain(settings, error) from None
    if type(port) is serial.Serial:
        _keep_others_out(port)
    if connection := getattr(port, "_socket", None):
        keep_alive(connection)
    return port


def _keep_others_out(port: serial.Serial) -> None:
    """pyserial's lock binds only those who ask. This makes the kernel refuse all but root."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            # On a pseudo-terminal the flag would outlast us, for as long as its maker lives.
            if not os.ttyname(port.fileno()).startswith(_PSEUDO_TERMINALS):
                fcntl.ioctl(port.fileno(), termios.TIOCEXCL)


def _explain(settings: PortSettings, error: Exception) -> LinkError:
    name, text = settings.name, str(error)
    code = error.args[0] if error.args else None
    if "://" in name:
        cause = text.rpartition(f"{name}: ")[2]
        return LinkError(
            Fault.PORT_MISSING,
            f"cannot reach {name} ({cause}); check the address and that the device server is on",
        )
    # On Windows pyserial gives the system's error as text only.
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return LinkError(
            Fault.PORT_MISSING,
            f"port {name} does not exist; plug the adapter in, or find its name with "
            "`bms-modbus init`",
        )
    if code in (errno.EACCES, errno.EPERM):
        return LinkError(
            Fault.PORT_DENIED,
            f"permission denied on {name}; add the user to the port's group (often with "
            "`sudo usermod -aG dialout $USER`) and log in again",
        )
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return LinkError(Fault.PORT_BUSY, f"port {name} is in use; stop the program that has it")
    mend = "check that it is a serial port and takes this baud rate"
    if settings.parity != "none":
        mend += " and parity (a pseudo-terminal may take only parity none)"
    return LinkError(Fault.PORT_FAILED, f"cannot set up {name} ({text}); {mend}")
