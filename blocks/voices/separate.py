"""From samples and tracks to one waveform for each source."""

import bisect
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from rtfield import array
from rtfield._types import Array
from rtfield.array import defaults
from rtfield.array.responses.plain_data import array_of
from rtfield.array.separation.speech_filter import LEARNS_EVERY
from rtfield.array.tracking.doubles import Doubles
from rtfield.flow import Block, Samples, Sources, Waveforms, setting
from rtfield.flow.frames.spectra import Correction

MAX_SOURCES = 8

_KEPT_S = 4.0
"""How long a silent source is still steered to: as long as its track lasts."""
_BATCH_S = 0.004
"""IQ's gains are held this long: short beside a transmission, and long beside a step's cost."""
_MOST_BATCHED = 256  # hops
_MOSTLY_KNOWN = 0.8  # of the signal's band; a table of the default band at 16 kHz passes
_NOISES = {"spherical": array.spherical_noise, "cylindrical": array.cylindrical_noise}


class Separate(Block):
    """A sub-band Kalman filter: each source's waveform, without the others or diffuse noise."""

    towards_deg: list[tuple[float, float]] = setting(
        [], "azimuths and elevations, in place of tracks"
    )
    size: int | None = setting(None, "samples in a transform, and the delay; about 32 ms", least=8)
    noise_field: Literal["spherical", "cylindrical"] = setting(
        "spherical", "where the noise comes from"
    )

    speech: bool | None = setting(
        None, "whether talkers lose the room's tail and steady noise; in airborne sound"
    )

    rehearses = True
    degradations = len(LEARNS_EVERY) - 1
    lookahead_s = 1.0  # so that a replay is steered to a talker before the tracker is sure of them
    fixed_settings = ("size", "noise_field", "speech")

    def start(self) -> None:
        """No stream and no sources yet."""
        self._stream: Samples | None = None
        self._events: list[tuple[int, bool, Sources]] = []
        self._points: dict[int, tuple[float, Array]] = {}
        self._kept: tuple[int, ...] = ()
        self._tail: list[Waveforms] = []
        self._doubles = Doubles()

    def prepare(self, samples: Samples, tracks: Sequence[Sources] = ()) -> None:
        """Build the filter, unless only the directions have changed."""
        positions = samples.need_positions()
        old, self._stream = self._stream, samples
        same = old and old.positions is positions and old.model == samples.model
        if not (old and same and old.carrier_hz == samples.carrier_hz):
            self._stream = old
            self._tail, self._stream = list(self.finish()), samples
            sensors = array_of(samples)
            layout, iq = array.Layout(sensors), samples.carrier_hz is not None
            size = self.size or max(
                defaults.fft_size(layout, samples.rate_hz, samples.speed, iq), 256 * iq
            )
            hops = int(_BATCH_S * samples.rate_hz * 2 / size) if iq and not self.speech else 1
            self._filter = array.SubbandFilter(
                sensors,
                samples.rate_hz,
                size,
                speed=samples.speed,
                carrier_hz=samples.carrier_hz,
                noise=_NOISES[self.noise_field],
                speech=self.speech,
                batch=min(max(hops, 1), _MOST_BATCHED),
            )
            self._next_in = self._next_out = -1
            self._correction: Correction | None = None
            self._check_band(layout, samples)
        if self.towards_deg:
            self._kept = tuple(range(1, len(self.towards_deg) + 1))
            aims = (array.direction(*aim) for aim in self.towards_deg)
            self._filter.steer(dict(zip(self._kept, aims, strict=True)))

    def _check_band(self, layout: array.Layout, samples: Samples) -> None:
        signal = defaults.signal_hz(samples.rate_hz, samples.carrier_hz)
        low, high = defaults.known_band_hz(layout, signal, signal, samples.speed)
        if layout.model is not None:
            layout.model._check_band(np.array([np.pi * (low + high) / samples.speed]))
        if high - low < _MOSTLY_KNOWN * (signal[1] - signal[0]):
            self.warn(
                f"the array's responses are known from {low:.4g} to {high:.4g} Hz; beyond that the "
                "sources are separated less well"
            )

    def process(self, samples: Samples, tracks: Sequence[Sources] = ()) -> Iterator[Waveforms]:
        """Filter up to each change of the tracks, and then steer anew."""
        while self._tail:  # output left over from before a retune
            yield self._tail.pop()
        self._epoch_s = samples.epoch_s
        self._filter.degrade(self.degradation)
        if self._next_in < 0:
            self._next_in = self._next_out = samples.start
        for frame in tracks:
            if self.towards_deg and frame.correction is None:
                continue
            if not self.towards_deg:
                self._update_track_ids(frame)
            for early in (False,) if self.paced else (True, False):
                due = round((frame.time - early * self.lookahead_s) * samples.rate_hz)
                bisect.insort(self._events, (due, early, frame), key=lambda event: event[0])
        if (gap := samples.start - self._next_in) > 0:
            predicted = min(gap, 2 * self._filter.delay)  # by then there is nothing left to predict
            yield from self._run(np.full((predicted, samples.data.shape[1]), np.nan))
            self._next_out += gap - predicted
        done = 0
        while self._events and self._events[0][0] < samples.start + len(samples.data):
            due, early, frame = self._events.pop(0)
            yield from self._run(samples.data[done : max(due - samples.start, done)])
            done = max(due - samples.start, done)
            if early or self.paced:
                self._correct(frame.correction)
            if not self.towards_deg:
                self._steer(frame, early)
        yield from self._run(samples.data[done:])
        self._next_in = samples.start + len(samples.data)
        self._filter._settle()

    def finish(self) -> Iterator[Waveforms]:
        """The last window's worth, so that the output is as long as the input."""
        if self._stream is not None and self._next_in >= 0:
            silence = np.full((self._filter.delay, self._stream.data.shape[1]), np.nan)
            yield from self._run(silence, self._next_in - self._next_out)

    def _update_track_ids(self, frame: Sources) -> None:
        """Record the tracks that the summary keeps, and map each duplicate to its kept track."""
        self._doubles.update(
            {source.id: source.direction for source in frame.sources},
            {source.id: source.direction for source in frame.seen},
        )
        self._kept = self._doubles.kept

    def _correct(self, correction: Correction | None) -> None:
        if correction is not None and correction != self._correction:
            self._correction = correction
            factors = np.multiply(correction.gains, np.exp(1j * np.array(correction.phases_rad)))
            calibration = array.Calibration(factors, np.array(correction.delays_s))
            self._filter._correct(calibration, correction.scale)

    def _steer(self, frame: Sources, early: bool) -> None:
        before = self._points
        # Those outside the sector get negative ids: they are nulled, but not given out.
        named = {s.id: s for s in frame.sources} | {-s.id: s for s in frame.outside}
        heard = {n: (frame.time, np.array(s.position_m or s.direction)) for n, s in named.items()}
        if early:
            self._points = {n: at for n, at in heard.items() if -n not in before} | before
        else:
            self._points = {
                n: held
                for n, held in before.items()
                if held[0] > frame.time - _KEPT_S and -n not in heard
            } | heard
        if before.keys() != self._points.keys() or (heard and not early):
            if len(frame.sources) > MAX_SOURCES:
                self.warn_of_loss(f"only {MAX_SOURCES} sources at a time are separated")
            latest = sorted(self._points, key=lambda n: (-self._points[n][0], n < 0))[:MAX_SOURCES]
            self._filter.steer(
                {n: self._points[n][1] for n in sorted(latest)},
                near=frame.grid.startswith(("plane", "box")),
            )

    def _run(self, data: Array, most: int | None = None) -> Iterator[Waveforms]:
        assert self._stream is not None
        if len(result := self._filter.update(data)[:most]):
            ids = tuple(n for n in self._filter.ids if n >= 0)
            if len(ids) < result.shape[1]:
                result = result.compress(np.array(self._filter.ids) >= 0, axis=1)
            made = Waveforms.of(self._stream, result, self._next_out, ids, self._kept)
            heirs = tuple(self._doubles.heirs.items())
            yield made.following(made, heirs=heirs, epoch_s=self._epoch_s)
            self._next_out += len(result)
