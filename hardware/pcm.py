"""From the bytes of interleaved samples to floats."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtfield._types import Array
from rtfield.errors import InputError

_NAME = re.compile(r"([rc]?)(f32|f64|[isu](?:8|16|24|32))(?:(_3|_)?([lb])e)?")
_ALSA = {"float_le": "f32le", "float_be": "f32be", "float64_le": "f64le", "float64_be": "f64be"}


@dataclass(frozen=True)
class SampleFormat:
    """How a sample is stored: one value of `dtype`, or two if `iq`.

    24-bit values are `packed` in three bytes, or `padded` to four.
    """

    dtype: np.dtype[Any]
    iq: bool = False
    packed: bool = False
    padded: bool = False
    _high: list[bool] = field(default_factory=list, init=False, compare=False)
    _totals: list[float] = field(default_factory=lambda: [0.0, 0.0], init=False, compare=False)

    @classmethod
    def parse(cls, name: str) -> "SampleFormat":
        """Parse a format's name as SigMF, FFmpeg or ALSA write it: ci16_le, s24le, S16_LE, cf32."""
        name = name.strip().lower()
        if not (form := _NAME.fullmatch(_ALSA.get(name, name))):
            raise InputError(
                f"the sample format {name!r} is unknown; write s16le, s24le, s32le, f32le, u8 and "
                "so on, with a c in front for IQ, as in cf32"
            )
        kind, bits = form[2][0].replace("s", "i"), int(form[2][1:])
        dtype = np.dtype(f"{'>' if form[4] == 'b' else '<'}{kind}{4 if bits == 24 else bits // 8}")
        padded = bits == 24 and form[3] == "_"  # ALSA's S24_LE, against its S24_3LE
        return cls(dtype, form[1] == "c", bits == 24 and not padded, padded)

    @property
    def size(self) -> int:
        """The bytes of one channel's sample."""
        return (3 if self.packed else self.dtype.itemsize) * (1 + self.iq)

    def decode(self, raw: bytes | bytearray | memoryview, channels: int) -> Array:
        """Convert interleaved bytes to float32 or complex64 samples (time, channel).

        `raw` must hold a whole number of samples for each of the `channels`.
        """
        if self.packed:
            # Each value is read with the byte beside its lowest, which is then cleared.
            little = self.dtype.str[0] == "<"
            padded = b"".join((b"\0", raw) if little else (raw, b"\0"))
            values = np.ndarray(len(raw) // 3, self.dtype, padded, strides=(3,)) >> 8 << 8
        else:
            values = np.frombuffer(raw, self.dtype)
        data = as_floats(
            values << 8 if self.padded and not self._is_left_justified(values) else values
        )
        if self.iq and self.dtype == np.uint8:
            data += self._zero_offset(data)
        data = data.reshape(-1, channels * (1 + self.iq))
        return data.view(np.complex64) if self.iq else data

    def _is_left_justified(self, values: Array) -> bool:
        """Whether padded samples fill the top three bytes; ALSA's fill the lower three."""
        if not self._high and (values & 0xFF).any():
            self._high.append(False)
        elif not self._high and ((top := values >> 23) != top.clip(-1, 1)).any():
            self._high.append(True)
        return any(self._high)

    def _zero_offset(self, data: Array) -> float:
        """What to add to 8-bit IQ if its mean shows that zero is 127.5, as on an RTL-SDR.

        Other radios use 128. An offset of half a step would be found as a source.
        """
        self._totals[0] += 256 * data.sum(dtype=float)
        self._totals[1] += data.size
        total, count = self._totals
        return 1 / 256 if count >= 10_000 and -2 * count < total < -count / 2 else 0.0


def as_floats(values: Array) -> Array:
    """A copy in single precision. Integers of up to 32 bits are scaled to ±1."""
    with np.errstate(all="ignore"):  # what overflows is not finite, and is named as such later
        data = np.array(values, np.complex64 if values.dtype.kind == "c" else np.float32, order="C")
    if values.dtype.kind in "iu" and values.dtype.itemsize <= 4:
        data *= 2.0 ** (1 - 8 * values.dtype.itemsize)
        if values.dtype.kind == "u":
            data -= 1
    return data
