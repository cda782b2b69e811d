"""Samples from a KrakenSDR, through its Heimdall server."""

import contextlib
import socket
import struct
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from rtfield._io.address import host_and_port
from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.flow import Samples, setting
from rtfield.flow.frames.handover import handed_over

from ..samples import MAX_RATE_HZ
from .kraken_control import HIGHEST_HZ, LOWEST_HZ, REPLY_S, tune
from .receiver import TICK_S, Receiver

MAX_FRAME_BYTES = 512 << 20

_HEADER = struct.Struct("<II20xI8xQ8xQI4xQ4xI12xII128xII776xI")
_SYNC_WORD, _VERSION, _DATA = 0x2BF7B95A, 7, 0
_STALL_S = 10.0
_RETRY_S = 0.5
_CLOSE_TIMEOUT_S = 2.5  # How long `close` waits for a requested frame. One takes 0.44 s by default.
_SERVER_BUFFER_FRAMES = 2  # Frames that the server buffers, however old, while no client asks.
_MAX_DELAY_S = (
    0.5  # A frame that is older than its own duration plus this was buffered by the server.
)
_RETUNE_S = 10.0  # How long frames may keep their old frequency after Heimdall has agreed to tune.
_BLOCKS_IN_A_FRAME = 4  # Heimdall's default. A dummy or calibration frame stands for one block.


@dataclass(frozen=True)
class Header:
    """The header of a frame. `time_ms` is the time of its last sample, on the server's clock."""

    sync_word: int
    kind: int
    channels: int
    carrier_hz: int
    rate_hz: int
    length: int
    time_ms: int
    index: int
    bits: int
    overdrive: int
    delay_sync: int
    iq_sync: int
    version: int

    @classmethod
    def parse(cls, raw: bytes) -> "Header":
        """Read and check its 1,024 bytes."""
        header = cls(*_HEADER.unpack(raw))
        if (header.sync_word, header.version) != (_SYNC_WORD, _VERSION):
            raise InputError(f"it sends no Heimdall frames of version {_VERSION}")
        if header.size > MAX_FRAME_BYTES or not 0 < header.channels <= 32:
            raise InputError(
                f"it announces {header.channels} channels of {header.length:,} samples"
            )
        if not (header.carrier_hz and 0 < header.rate_hz <= MAX_RATE_HZ):
            raise InputError("it announces no frequency or no sample rate")
        if header.usable and header.bits != 32:
            raise InputError(f"it sends {header.bits}-bit samples, not 32-bit floats")
        return header

    @property
    def size(self) -> int:
        """The number of bytes of samples that follow the header."""
        return 8 * self.channels * self.length

    @property
    def usable(self) -> bool:
        """Whether these are the antennas' samples, with the channels in step."""
        return self.kind == _DATA and bool(self.delay_sync and self.iq_sync and self.length)

    @property
    def stale(self) -> bool:
        """Whether the frame is old enough to have been buffered. Any is, if the clocks differ."""
        age_s = abs(time.time() - self.time_ms / 1000)
        return bool(self.time_ms) and age_s > self.length / self.rate_hz + _MAX_DELAY_S

    def missed_since(self, last: "Header", blocks: int) -> int:
        """The number of samples lost between the usable frame `last` and this one.

        `blocks` of the frames in between were dummy or calibration frames, which are shorter.
        """
        frames = (self.index - last.index - 1) % (1 << 32)
        counted = (frames - blocks) * self.length + blocks * self.length // _BLOCKS_IN_A_FRAME
        timed = round((self.time_ms - last.time_ms) * self.rate_hz / 1000) - self.length
        # The count is exact, unless the server dropped short frames or has other settings.
        wrong = abs(timed - counted) > self.length / (2 * _BLOCKS_IN_A_FRAME)
        return max(timed, 1) if frames and last.time_ms and wrong else counted


Download = Generator[None, None, tuple[Header, Array]]


class Kraken(Receiver):
    """Receive from a KrakenSDR's Heimdall server. Its calibration frames count as lost."""

    address: str = setting("127.0.0.1:5000", "of its IQ server")
    carrier_hz: float | None = setting(
        None, "the frequency to tune to, also during a run", least=LOWEST_HZ, most=HIGHEST_HZ
    )
    control_port: int | None = setting(
        None, "for tuning; the one after the IQ server's", least=1, most=65535
    )

    longest_step_s = 2 * REPLY_S + 1  # to connect to the control port, and for its answer
    _live_settings = ("carrier_hz",)
    _socket = None
    _pending: Download | None = None
    _awaited: tuple[int, float] | None = None  # a frequency that frames are to have, and by when

    def start(self) -> None:
        """Connect, tune, and learn the stream from its first frame."""
        self._target = host_and_port(self.address, 5000)
        self._form: tuple[int, ...] = ()
        self._buffer, self._asked_hz = np.empty(0, np.uint8), self.carrier_hz
        header, data = self._fetch()
        try:
            self._ask()
        except InputError:
            if header.carrier_hz != round(self.carrier_hz or 0):  # else there was no need
                raise
        while self._untuned(header):
            header, data = self._fetch()
        self._first: tuple[Header, Array] | None = header, data
        self._retune(header)

    def _fetch(self) -> tuple[Header, Array]:
        download = self._download()
        try:
            while True:
                next(download)
        except StopIteration as done:
            return cast(tuple[Header, Array], done.value)
        except (OSError, InputError) as error:
            raise InputError(
                f"no KrakenSDR answers at {self.address}: {_cause(error)}. Heimdall needs "
                "out_data_iface_type = eth, and takes one client"
            ) from None

    def prepare(self) -> None:
        """Tune, if the frequency has been changed."""
        if self.carrier_hz != self._asked_hz:
            self._ask()
            self._asked_hz = self.carrier_hz

    def _ask(self) -> None:
        if self.carrier_hz is not None:
            host, port = self._target
            tune(host, self.control_port or min(port + 1, 65535), round(self.carrier_hz))
            self._awaited = round(self.carrier_hz), time.monotonic() + _RETUNE_S

    def _untuned(self, header: Header) -> bool:
        """Whether a frame predates the retune that is awaited. Raises if that never comes."""
        if self._awaited is None:
            return False
        wanted_hz, deadline = self._awaited
        if header.carrier_hz == wanted_hz:
            self._awaited = None
            return True  # the first with the new frequency may have been begun at the old
        if time.monotonic() > deadline:
            self._awaited = None
            raise InputError(
                f"the KrakenSDR agreed to tune to {wanted_hz / 1e6:.10g} MHz, but is still at "
                f"{header.carrier_hz / 1e6:.10g} after {_RETUNE_S:g} s; see Heimdall's log"
            )
        return True

    def _retuning(self, header: Header, returned: bool) -> bool:
        """`_untuned`, with warnings for errors. A server that has `returned` is tuned again."""
        try:
            if returned and header.carrier_hz != round(self.carrier_hz or header.carrier_hz):
                self._ask()
            return self._untuned(header)
        except InputError as error:
            self.warn(str(error))
            return False

    def _retune(self, header: Header) -> None:
        if (form := (header.channels, header.rate_hz, header.carrier_hz)) != self._form:
            self._describe(self.address, header.channels, header.rate_hz, float(header.carrier_hz))
            self._form = form

    def process(self) -> Iterator[Samples | None]:
        """Each usable frame. If the server goes away, wait for it to return."""
        last: Header | None = None
        # The first frame predates the graph's start, and so may those buffered after it.
        disconnected, blocks, maybe_stale = False, 0, 1 + _SERVER_BUFFER_FRAMES
        while True:
            try:
                header, data = self._first or (yield from self._next())
                self._first = None
                self._retune(header)
            except (OSError, InputError) as error:
                self._hang_up()
                maybe_stale = _SERVER_BUFFER_FRAMES
                if not disconnected:
                    self.warn(f"{self.address} is lost: {_cause(error)}; waiting for it to return")
                disconnected, last, until = True, None, time.monotonic() + _RETRY_S
                while time.monotonic() < until:
                    time.sleep(TICK_S)
                    yield None
                continue
            retuning = self._retuning(header, returned=disconnected)
            disconnected, maybe_stale = False, maybe_stale - 1
            if maybe_stale >= 0 and header.stale:
                last = None
                continue
            if retuning or not header.usable:
                blocks += header.kind != _DATA
                doing = "tuning" if retuning else "calibrating"
                self.warn(f"it is {doing}, and those frames are left out")
                yield None
                continue
            if clipping := [str(n) for n in self._picked if header.overdrive >> n & 1]:
                self.warn(f"the receiver of channel {', '.join(clipping)} clips; lower the gain")
            missed = None if last is None else header.missed_since(last, blocks)
            last, blocks = header, 0
            yield from self._frames(data, missed, self._stamp(header))

    def _frame(self, data: Array, start: int, captured: float = 0.0) -> Samples:
        """Interleave the channels one by one, which is far quicker than NumPy's transposition."""
        interleaved = np.empty(data.shape, np.complex64)
        for channel in range(data.shape[1]):
            interleaved[:, channel] = data[:, channel]
        return super()._frame(handed_over(interleaved), start, captured)

    def _stamp(self, header: Header) -> float | None:
        """The POSIX time of a frame's end by the server's clock, if it has one."""
        if self._blank.epoch_s is None and header.stale:
            self.warn(
                f"the server's clock is {header.time_ms / 1000 - time.time():+,.0f} s from this "
                "machine's; `utc` follows the server's, unless you pass --start"
            )
        return header.time_ms / 1000 or None

    def _next(self) -> Download:
        """The next frame. If the run ends first, `close` finishes the download."""
        self._pending = download = self._download()
        while True:
            try:
                next(download)
            except StopIteration as done:
                self._pending = None
                return cast(tuple[Header, Array], done.value)
            yield None

    def _download(self) -> Download:
        """Ask for one frame: the server takes no second request until it has answered."""
        request = b"IQDownload"
        if self._socket is None:
            self._socket, request = socket.create_connection(self._target, 2), b"streaming"
            self._socket.settimeout(TICK_S)
        self._socket.sendall(request)
        header = Header.parse((yield from self._read(_HEADER.size)).tobytes())
        payload = yield from self._read(header.size)
        return header, payload.view("<c8").reshape(header.channels, header.length).T

    def _read(self, size: int) -> Generator[None, None, Array]:
        assert self._socket is not None
        if size > len(self._buffer):  # it is kept, since fresh memory costs as much as the reading
            self._buffer = np.empty(size, np.uint8)
        data, done = self._buffer[:size], 0
        heard = ticked = time.monotonic()
        while done < size:
            with contextlib.suppress(TimeoutError):
                if not (count := self._socket.recv_into(data[done:].data)):
                    raise ConnectionError("it closed the connection")
                done, heard = done + count, time.monotonic()
            if (now := time.monotonic()) - heard > _STALL_S:
                raise ConnectionError("it has stalled")
            if now - ticked >= TICK_S:
                ticked = now
                yield None
        return data

    def close(self) -> None:
        """Finish any requested frame and send the quit command, or the server dies of SIGPIPE."""
        deadline = time.monotonic() + _CLOSE_TIMEOUT_S
        with contextlib.suppress(OSError, InputError):
            if self._socket and all(time.monotonic() < deadline for _ in self._pending or ()):
                self._socket.sendall(b"q")
        self._hang_up()

    def _hang_up(self) -> None:
        self._pending = None
        if self._socket is not None:
            self._socket.close()
            self._socket = None


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)
