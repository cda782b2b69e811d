"""Where text goes: a file, or a listener that may come and go."""

import contextlib
import errno
import os
import select
import socket
import time
from collections.abc import Iterable
from pathlib import Path

from rtfield._io.address import host_and_port
from rtfield._io.output import replacing, writable, writing
from rtfield.errors import InputError

_RETRY_S = 0.25
_MOST_WAITING_BYTES = 1 << 18


class File:
    """A text file that is created with the first message, and never ends in a partial one."""

    connected = True

    def __init__(self, name: str, overwrite: bool) -> None:
        self._path, self._opening = writable(name, overwrite), ""
        self._file: int | None = None
        self._size = 0

    def open_with(self, opening: str) -> None:
        """Set the text that the file begins with, such as CSV headings."""
        self._opening = opening

    def send(self, text: str) -> bool:
        """Append the text. Returns True, since a file takes everything or raises an error."""
        with writing(self._path), contextlib.ExitStack() as first:
            if self._file is None:
                draft = first.enter_context(replacing(self._path))
                self._file = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
                text = self._opening + text
            left = data = text.encode()
            try:
                while left:
                    left = left[os.write(self._file, left) :]
            except OSError:
                with contextlib.suppress(OSError):  # a cut-off number would be misread
                    os.ftruncate(self._file, self._size)
                raise
            self._size += len(data)
        return True

    def replace(self, lines: Iterable[str]) -> None:
        """At the end, put these in place of all that was sent. A device keeps what it got."""
        if self._path.is_file():
            with writing(self._path), replacing(self._path) as draft, draft.open("wb") as file:
                file.write(self._opening.encode())
                file.writelines(map(str.encode, lines))

    def close(self) -> None:
        """Close the file."""
        if self._file is not None:
            os.close(self._file)


class Listener:
    """A TCP server or a named pipe. Each connection gets the opening, and then whole messages.

    One that does not read is waited for `patience_s`, once; after that it misses messages.
    """

    def __init__(self, name: str, patience_s: float) -> None:
        self._name, self._opening, self._patience_s = name, b"", patience_s
        self._targets = []
        if "://" in name:
            try:
                self._targets = socket.getaddrinfo(*host_and_port(name), type=socket.SOCK_STREAM)
            except (OSError, UnicodeError) as error:
                raise InputError(f"cannot find the host of {name}: {error}") from None
        self._file: int | None = None
        self.connected, self._stuck, self._waiting = False, False, b""
        for _ in range(len(self._targets) or 1):
            if not self.connected:
                self._open()
                self._write(0.5)

    def open_with(self, opening: str) -> None:
        """Set the text that each connection begins with. Call it before the first `send`."""
        self._opening = self._waiting = opening.encode()

    def send(self, text: str) -> bool:
        """Send the text, reconnecting if need be. Returns False if it had to be dropped."""
        if self._file is None and time.monotonic() > self._tried + _RETRY_S:
            self._open()
        self._write(0)
        if len(self._waiting) > _MOST_WAITING_BYTES:
            self._write(0 if self._stuck else self._patience_s)
        self._stuck = len(self._waiting) > _MOST_WAITING_BYTES
        if not self.connected or self._stuck:
            return False
        self._waiting += text.encode()
        self._write(0)
        return self.connected

    def _open(self) -> None:
        self._drop()
        self._tried, self._waiting = time.monotonic(), self._opening
        with contextlib.suppress(OSError):
            if not self._targets:
                self._file = os.open(self._name, os.O_WRONLY | os.O_NONBLOCK)
                return
            family, kind, _, _, address = first = self._targets.pop(0)
            self._targets.append(first)
            with socket.socket(family, kind) as line:
                line.setblocking(False)
                line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if line.connect_ex(address) in (0, errno.EINPROGRESS):
                    self._file = line.detach()

    def _write(self, patience_s: float) -> None:
        """Write the queued bytes, until the listener takes none for `patience_s`."""
        while self._file is not None:
            poll = select.poll()
            poll.register(self._file, select.POLLOUT)
            if not (events := poll.poll(1000 * patience_s)):
                return
            try:
                if events[0][1] != select.POLLOUT:
                    raise ConnectionError
                self.connected = True
                self._waiting = self._waiting[os.write(self._file, self._waiting) :]
            except BlockingIOError:
                return
            except OSError:
                self._drop()
            if not self._waiting:
                return

    def _drop(self) -> None:
        if self._file is not None:
            os.close(self._file)
        self._file, self.connected = None, False

    def close(self) -> None:
        """Write what is still queued, and disconnect."""
        self._write(0 if self._stuck or not self.connected else 1)
        self._drop()


def destination(name: str, overwrite: bool, patience_s: float) -> File | Listener:
    """The file, named pipe or tcp://HOST:PORT that `name` stands for.

    `patience_s` is how long to wait for a listener that does not read.
    """
    if "://" in name and not name.startswith("tcp://"):
        raise InputError(f"cannot send to {name!r}; write a file's name, or tcp://HOST:PORT")
    if "://" in name or Path(name).is_fifo():
        return Listener(name, patience_s)
    return File(name, overwrite)
