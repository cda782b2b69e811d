"""Samples as WAV and as SigMF, written so that the files are whole at every moment."""

import json
import os
import struct
import time
from pathlib import Path
from typing import Any, BinaryIO

from rtfield._io.output import replacing
from rtfield._io.utc import iso
from rtfield.array.responses.plain_data import as_json
from rtfield.errors import InputError, RunError
from rtfield.flow import Samples

MAX_WAV_GAPS = 1000
SIGMF_VERSION = "1.2.0"

_RIFF_LIMIT = 0x7FFF0000  # many readers take the sizes as signed
_MAX_WAV_RATE_HZ = 0xFFFFFFFF  # a field of 32 bits
_MAX_WAV_CHANNELS = 0xFFFF // 4  # a field of 16 bits counts the bytes of one instant


def _same_shape(first: Samples, samples: Samples) -> None:
    forms = [(s.rate_hz, s.data.shape[1], s.data.dtype.kind == "c") for s in (first, samples)]
    if forms[0] != forms[1]:
        raise RunError("the rate or the channels changed, which only an .mcap file can hold")


class WavWriter:
    """32-bit float WAV that becomes RF64 at 2 GB. libsndfile writes its header only on closing.

    A gap is filled with zeros, which keeps the time for any reader, and is listed in the chunk
    `rtfg`: a 32-bit version (1) and count, then each gap's first sample and length in 64 bits.
    """

    def __init__(self, file: BinaryIO, first: Samples) -> None:
        if first.rate_hz > _MAX_WAV_RATE_HZ or first.data.shape[1] > _MAX_WAV_CHANNELS:
            raise InputError(
                f"WAV holds up to {_MAX_WAV_CHANNELS:,} channels at {_MAX_WAV_RATE_HZ:,} Hz, not "
                f"{first.data.shape[1]:,} at {first.rate_hz:,.0f} Hz; use .sigmf-meta or .mcap"
            )
        self._file, self._first = file, first
        self._count = 0
        self._gaps: list[list[int]] = []
        self.unlisted = 0
        """Gaps past `MAX_WAV_GAPS`, which are only zeros."""
        self._data_at = self._write_header()

    def write(self, samples: Samples) -> None:
        """Append, and then count the new samples in the header."""
        _same_shape(self._first, samples)
        start = max(samples.start - self._first.start, self._count)
        if start > self._count:
            if self._gaps and sum(self._gaps[-1]) == self._count:
                self._gaps[-1][1] += start - self._count
            elif len(self._gaps) < MAX_WAV_GAPS:
                self._gaps.append([self._count, start - self._count])
            else:
                self.unlisted += 1
            self._file.truncate(self._data_at + 4 * start * samples.data.shape[1])
        self._file.seek(0, os.SEEK_END)
        self._file.write(samples.data.astype("<f4", copy=False).tobytes())
        self._count = start + len(samples.data)
        self._write_header()

    def finish(self) -> None:
        """There is nothing left to write."""

    def _write_header(self) -> int:
        channels, rate = self._first.data.shape[1], round(self._first.rate_hz)
        size = 4 * channels * self._count
        listed = b"".join(struct.pack("<QQ", *gap) for gap in self._gaps).ljust(
            16 * MAX_WAV_GAPS, b"\0"
        )
        chunks = struct.pack(
            "<4sIHHIIHHH",
            b"fmt ",
            18,
            3,
            channels,
            rate,
            4 * channels * rate % (1 << 32),
            4 * channels,
            32,
            0,
        )
        chunks += struct.pack("<4sII", b"fact", 4, min(self._count, 0xFFFFFFFF))
        chunks += struct.pack("<4sIII", b"rtfg", 8 + len(listed), 1, len(self._gaps)) + listed
        total = 4 + 36 + len(chunks) + 8 + size
        if total < _RIFF_LIMIT:
            head = struct.pack("<4sI4s4sI28x", b"RIFF", total, b"WAVE", b"JUNK", 28)
        else:
            head = struct.pack(
                "<4si4s4sIQQQ4x", b"RF64", -1, b"WAVE", b"ds64", 28, total, size, self._count
            )
            size = 0xFFFFFFFF
        self._file.seek(0)
        written = self._file.write(head + chunks + struct.pack("<4sI", b"data", size))
        self._file.flush()
        return written


class SigmfWriter:
    """Interleaved 32-bit floats. Each gap or retune begins a new capture in the metadata."""

    def __init__(self, file: BinaryIO, first: Samples) -> None:
        self.file, self._first = file, first
        self._meta: Path | None = None
        self._complex = first.data.dtype.kind == "c"
        self._unsaved, self._next_save = False, 0.0
        self._captures: list[dict[str, Any]] = []
        self._count, self._expected = 0, (-1, first.carrier_hz)

    def describe_in(self, meta: Path) -> None:
        """Save the metadata in this file, now and whenever it changes."""
        self._meta = meta
        self._write_meta()

    def write(self, samples: Samples) -> None:
        """Append samples, beginning a new capture after a gap or a retune."""
        _same_shape(self._first, samples)
        if (samples.start, samples.carrier_hz) != self._expected:
            capture: dict[str, Any] = {
                "core:sample_start": self._count,
                "core:global_index": samples.start,
            }
            if samples.carrier_hz is not None:
                capture["core:frequency"] = samples.carrier_hz
            if samples.epoch_s is not None:
                capture["core:datetime"] = iso(samples.epoch_s + samples.time)
            if len(self._captures) > 1 and self._captures[-1]["core:sample_start"] == self._count:
                self._captures.pop()  # the same gap has grown
            self._captures.append(capture)
            self._unsaved = True
        if self._unsaved and (now := time.monotonic()) >= self._next_save:
            self._write_meta()
            # The metadata grows with every gap; saving it may take a twentieth of the time.
            self._next_save = now + 20 * (time.monotonic() - now)
        self.file.write(
            samples.data.astype("<c8" if self._complex else "<f4", copy=False).tobytes()
        )
        self.file.flush()
        self._count += len(samples.data)
        self._expected = (samples.start + len(samples.data), samples.carrier_hz)

    def finish(self) -> None:
        """Save the last captures."""
        if self._unsaved:
            self._write_meta()

    def _write_meta(self) -> None:
        if self._meta is None:
            return
        self._unsaved = False
        first = self._first
        about = {
            "core:version": SIGMF_VERSION,
            "core:recorder": "rtfield",
            "core:datatype": "cf32_le" if self._complex else "rf32_le",
            "core:sample_rate": first.rate_hz,
            "core:num_channels": first.data.shape[1],
            "core:extensions": [{"name": "rtfield", "version": "1.0.0", "optional": True}],
            "rtfield:speed": first.speed,
        }
        if first.positions is not None:
            about["rtfield:positions_m"] = first.positions.tolist()
        if first.model is not None:
            about["rtfield:model"] = as_json(first.model, first.model_values)
        if first.seen_from:
            about["rtfield:seen_from"] = first.seen_from
        if first.facing:
            about["rtfield:facing"] = first.facing
        if first.heading_deg is not None:
            about["rtfield:heading_deg"] = first.heading_deg
        if first.site:
            about["core:geolocation"] = {"type": "Point", "coordinates": first.site[::-1]}
        whole = {"global": about, "captures": self._captures, "annotations": []}
        with replacing(self._meta) as draft:
            draft.write_text(json.dumps(whole, indent=1))
