"""Playing a stream on a sound device."""

import socket

import numpy as np

from rtfield.errors import InputError, RunError
from rtfield.flow import Block, Samples, setting

from .capture import Line

_TIMEOUT_S = 2.5


class Speaker(Block):
    """Play the sum of the channels on a sound device."""

    device: str = setting("", "part of its name; the system's default")

    fixed_settings = ("device",)

    def start(self) -> None:
        """The device is opened once the sample rate is known."""
        self._line: Line | None = None
        self._rate_hz = 0.0

    def prepare(self, samples: Samples) -> None:
        """Open the device, in a process of its own."""
        if samples.carrier_hz is not None:
            raise InputError("complex samples cannot be played; write them to .sigmf-meta")
        if samples.rate_hz == self._rate_hz:
            return
        self.close()
        self._socket, theirs = socket.socketpair()
        with theirs:
            # Room for about a tenth of a second, so that a slow device shows as dropped frames.
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, int(0.4 * samples.rate_hz))
            self._socket.settimeout(_TIMEOUT_S)
            request = {"name": self.device, "rate_hz": samples.rate_hz, "play": theirs.fileno()}
            self._line, self._rate_hz = Line(request, theirs.fileno()), samples.rate_hz
        self._name = self._line.answer()["name"]

    def process(self, samples: Samples) -> None:
        """Hand the samples over, waiting if the device is behind."""
        mixed = np.nan_to_num(samples.data.sum(axis=1)).clip(-1, 1).astype(np.float32)
        try:
            for start in range(0, len(mixed), 1024):
                self._socket.sendall(mixed[start : start + 1024].tobytes())
        except OSError:
            raise RunError(f"{self._name} has stopped playing; is it unplugged?") from None

    def finish(self) -> None:
        """Wait for the device to play its buffered samples."""
        if self._line is not None:
            self._socket.close()
            self._line.read(_TIMEOUT_S)

    def close(self) -> None:
        """End the process."""
        if self._line is not None:
            self._socket.close()
            self._line.close()
            self._line = None
