"""From samples to sound levels."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import numpy as np

from rtfield import array
from rtfield.array import defaults
from rtfield.array.localisation.slow_job import SlowJob
from rtfield.array.measuring import lines as pooling
from rtfield.array.measuring.bands import Bands, usual_band_hz
from rtfield.array.measuring.meter import Meter
from rtfield.array.measuring.places import Region
from rtfield.array.measuring.points import Ids
from rtfield.array.measuring.scene import Scene
from rtfield.array.measuring.stream import LineStream
from rtfield.array.responses.plain_data import array_of
from rtfield.errors import InputError
from rtfield.flow import Block, Covariances, Measurement, Samples, setting

from ._depth import distance_doubts
from ._frames import view_of
from ._measurement import decibels, doubts, fields_of, split_doubts
from ._world import in_world
from .fpca import GRID_HELP
from .slowness import slowness_of

_REFERENCE_PA = 20e-6
_LIVE_RATE = 10.0
_QUIET_PERIOD_S = 0.5
"""How often spectra are pooled when no results are due before the end."""
_NARROW_BANDS = 1024
"""A narrow band is the sample rate over this, unless its width is set."""
_POINT_ARRAY_M = 0.4
"""An array with no size, as in Ambisonics, gets the default bands of one this large."""
_GRID_WAVELENGTHS = 7.0
"""A far grid's default pixels suit an array of this many wavelengths: they are 2° apart."""


class Measure(Block):
    """Sound levels by band, of each source, region and pixel. The last frame is the whole run's."""

    bands: Literal["third-octave", "octave", "narrow"] = setting("third-octave", "their kind")
    band_hz: tuple[float, float] | None = setting(
        None, "the range of their centres; what suits the array", least=0
    )
    width_hz: float | None = setting(None, "of narrow bands; the sample rate over 1024", above=0)
    weighting: Literal["A", "C", "Z"] = setting("Z", "the frequency weighting; Z is none")
    sensitivity: float | None = setting(
        None,
        "pascals for a sample value of 1; without it, levels are of full scale",
        above=0,
        most=1e12,
    )
    distance_m: float | None = setting(
        None,
        "give levels this far from each source, and not at the array's centre",
        least=1e-6,
        most=1e12,
    )
    grid: str | None = setting(None, GRID_HELP)
    regions: dict[str, tuple[float, float, float, float]] = setting(
        {}, "X0, X1, Y0 and Y1 by name: metres, or on a far grid degrees of azimuth and elevation"
    )
    rate: float | None = setting(
        None, "results a second; live 10, and else only the whole run's", above=0, most=100
    )
    window_s: float = setting(1.0, "the time that each of those covers", above=0, most=60)
    delay_and_sum: bool = setting(True, "whether the whole run's frame has those maps too")
    queue_ms: float = 2000.0

    longest_step_s = 600.0
    _begun: int | None = None
    _heard = 0

    def start(self) -> None:
        """Begin with no samples seen."""
        self._begun = None

    def prepare(self, samples: Samples) -> None:
        """Lay out the bands and the grid, and begin the measurement."""
        if samples.carrier_hz is not None or samples.data.dtype.kind == "c":
            raise InputError("sound levels need real samples, and these are IQ; use locate")
        if slowness_of(self.grid):
            raise InputError("sound levels need the waves' speed; for a slowness grid, use locate")
        if self._begun is not None and self._heard:
            self.warn("the settings or the stream have changed, so the measurement starts again")
        samples.need_positions()
        rate_hz, speed = samples.rate_hz, samples.speed
        layout = array.Layout(array_of(samples))
        aperture = layout.aperture or _POINT_ARRAY_M
        low, high = usual_band_hz(speed / aperture, rate_hz)
        known = defaults.known_band_hz(layout, (0, math.inf), (0, math.inf), speed)
        band_hz = self.band_hz or (max(low, known[0] * 2**0.5), min(high, known[1] / 2**0.5))
        width_hz = self.width_hz or rate_hz / _NARROW_BANDS
        bands = Bands.of(self.bands, band_hz, rate_hz / 2, width_hz)
        top_hz = min(bands.centres_hz[-1], _GRID_WAVELENGTHS * speed / aperture)
        look = Covariances.following(
            samples, data=np.empty(0), snapshots=0.0, frequencies_hz=np.array([top_hz])
        )
        steering, grid = view_of(look, self.grid)
        if self.distance_m and not grid.near:
            raise InputError(
                "--distance needs the sources' own distance; give a plane or a box as --grid"
            )
        size = pooling.transform_size(bands, steering.layout, speed, rate_hz, samples.length_s)
        lines = pooling.Lines(bands, steering.layout, speed, rate_hz, size, self.weighting)
        regions = [Region(grid, *each) for each in self.regions.items()]
        self._meter = Meter(steering, speed, grid, bands, lines, regions, self.distance_m)

        self._rate = self.rate or (_LIVE_RATE if self.paced else None)
        self._period = rate_hz * (1 / self._rate if self._rate else _QUIET_PERIOD_S)
        self._periods = max(round(self.window_s * (self._rate or 0)), 1)
        self._stream = LineStream(lines, size, rate_hz, samples.data.shape[1], self._periods)
        self._job: SlowJob[Scene] = SlowJob(aside=self.paced)
        self._scene: Scene | None = None
        self._begun, self._heard, self._searched_s = samples.start, 0, -math.inf
        self._latest, self._size, self._ids = samples, size, Ids()
        self._offset_db = 20 * math.log10((self.sensitivity or _REFERENCE_PA) / _REFERENCE_PA)
        mirror = self._meter.search.domains[-1].mirror
        self._fixed: dict[str, Any] = {
            "grid": str(grid.layer()),
            "tested": True,
            "reported_side": None if mirror is None else tuple(mirror.tolist()),
            "bands_hz": bands.centres_hz,
            "edges_hz": bands.edges_hz[:: bands.parts],
            "beamwidths": self._meter.beamwidths,
            "band_kind": self.bands,
            "regions": dict(self.regions),
            "unit": "dB SPL" if self.sensitivity else "dBFS",
            "weighting": self.weighting,
            "distance_m": self.distance_m,
            "method": {
                "sample rate": f"{rate_hz:.10g} Hz",
                "speed of sound": f"{speed:g} m/s",
                "sensitivity": f"{self.sensitivity:g} Pa for a sample value of 1"
                if self.sensitivity
                else "not known",
                "transform": f"{size} samples, Hann window, two thirds overlap",
            }
            | ({"searched in": str(grid)} if grid.layers else {}),
        }

    def process(self, samples: Samples) -> Iterator[Measurement]:
        """Yield the levels in the window at the end of each period, if there is a rate."""
        self._latest, self._heard = samples, self._heard + len(samples.data)
        at, end = samples.start, samples.start + len(samples.data)
        while at < end:
            due = math.ceil((math.floor(at / self._period + 1e-9) + 1) * self._period - 1e-6)
            due = max(due, at + 1)
            self._stream.add(
                samples.data[at - samples.start : due - samples.start], at, samples.absent
            )
            if (at := min(due, end)) == due:
                self._stream.close_period()
                if self._rate and (spectra := self._stream.latest()):
                    yield self._update(spectra, due / samples.rate_hz)

    def _update(self, spectra: pooling.LineSpectra, now_s: float) -> Measurement:
        """Read the window with the latest scene's filters. A new scene is sought once a window."""
        span_s = min(
            self._periods * self._period / self._latest.rate_hz, self._heard / self._latest.rate_hz
        )
        self._scene = self._job.collect() or self._scene
        if self._job.idle and now_s - self._searched_s > span_s * (1 - 1e-6) / (
            1 + (not self._scene)
        ):
            self._searched_s = now_s
            start = self._scene.places if self._scene else np.empty((0, 3))
            self._job.submit(partial(self._meter.search.fit, spectra, start))
            self._scene = self._job.collect() or self._scene
        scene = self._scene or self._meter.search.nothing()
        fields = fields_of(
            self._meter, scene, self._meter.read(scene, spectra), self._ids, self._offset_db
        )
        fields["sources"] = in_world(fields["sources"], self._latest)
        return Measurement.following(
            self._latest, time=now_s - span_s / 2, span_s=span_s, **fields, **self._fixed
        )

    def finish(self) -> Iterator[Measurement]:
        """Fit the whole run afresh, so that the result does not depend on those before it."""
        if self._begun is None:
            raise InputError("there are no samples to measure")
        self._stream.close_period()
        latest, meter = self._latest, self._meter
        if (spectra := self._stream.whole()) is None:
            raise InputError(
                f"there is too little signal: these bands need {self._size / latest.rate_hz:.2g} s "
                "without a gap"
            )
        self._job.collect(wait=True)
        scene = meter.search.fit(spectra, np.empty((0, 3)))
        reading = meter.read(scene, spectra)
        fields = fields_of(meter, scene, reading, self._ids, self._offset_db)
        fields["sources"] = in_world(fields["sources"], latest)
        notes = doubts(meter, scene, reading) + split_doubts(scene, fields["sources"])
        notes += distance_doubts(fields["sources"], meter.search.domains[-1]._box)
        places = [each.position_m for each in fields["sources"] if meter.grid.layers]
        # A photograph has one plane, and that of the loudest source suits it best.
        fixed = self._fixed | {"grid": str(meter.grid.layer(places[0][2] if places else None))}
        for note in notes:
            self.warn(note)
        # `health` and the runtime have warned of these. A report must say them too.
        if len(out := np.flatnonzero(~spectra.present)):
            numbers = ", ".join(str(latest.channels[n] if latest.channels else n) for n in out)
            notes.append(f"these channels are faulty, and left out: {numbers}")
        if lost := latest.start + len(latest.data) - self._begun - self._heard:
            notes.append(f"{lost:,} samples were lost; the levels are the mean of the rest")
        if self.delay_and_sum:
            maps = decibels(meter.delay_and_sum(spectra, places), self._offset_db)
            fields["delay_and_sum_db"] = maps.reshape(-1, *meter.grid.shape)
        weights = np.nan_to_num(np.nansum(reading.maps, axis=1) + reading.outside)
        unexplained = float(meter.unexplained(scene) @ weights / (weights.sum() or 1))
        yield Measurement.following(
            latest,
            time=(self._begun / latest.rate_hz + latest.end) / 2,
            span_s=self._heard / latest.rate_hz,
            whole=True,
            notes=tuple(notes),
            seen=fields["sources"],
            unexplained=unexplained,
            seen_unexplained=unexplained,
            **fields,
            **fixed,
        )
