"""A list of timed photons, replayed."""

import math
from collections.abc import Iterator

import numpy as np

from rtfield._types import Array
from rtfield.errors import InputError
from rtfield.fields.photons import observations
from rtfield.fields.photons.space import MAX_PIXELS
from rtfield.flow import REQUIRED, Events, setting

from .event_lists import EventList, read_events
from .instrument import PhotonSource
from .sky_images import SkyImage, read_image

_MAX_REPLAY_FRAME_S = (
    1.0  # The longest that one frame takes in a paced replay, however long the observation.
)


class EventsFile(PhotonSource):
    """Replay the events of a FITS table or a structured .npy, on the exposure's pixels."""

    path: str = setting(REQUIRED, "the file", file=True)
    updates: int = setting(10, "frames of equal time to cut it into", least=1, most=100_000)

    def start(self) -> None:
        """Read the events and find their pixels. Those with no time or place count as lost."""
        events = read_events(self.path)
        grid = self._grid(events)
        self._fixed = self._instrument(grid)
        exposure = self._fixed["exposure"]
        observations.checked(np.zeros(exposure.shape), exposure, exposure.shape)
        pixels = events.pixels(grid, self._fixed["healpix"])
        times = events.columns.get("TIME", np.zeros(len(pixels)))
        valid = (np.abs(times) < 1e30) & (pixels != -2)
        seen = valid & (pixels >= 0) & (exposure.ravel()[np.maximum(pixels, -1)] > 0)
        if not seen.any():
            raise InputError(f"no event of {events.name} falls on an exposed pixel of {grid.name}")
        if unseen := int((valid & ~seen).sum()):
            self.warn(f"{unseen:,} events fall outside the exposed pixels, and are left out")
        self.spoiled_samples = int((~valid).sum())
        order = np.flatnonzero(seen)[times[seen].argsort(kind="stable")]
        self._times, self._pixels = times[order], pixels[order]
        first, last = self._times[[0, -1]]
        self._edges = np.linspace(first, last, 1 + (self.updates if last > first else 1))
        self._shares = _shares(self._edges, events.good)
        self.length_s = float(last - first)
        if self.paced:
            self.length_s = min(self.length_s, _MAX_REPLAY_FRAME_S * self.updates)

    def _grid(self, events: EventList) -> SkyImage:
        if self.exposure or self.mask:
            return read_image(
                self.exposure or str(self.mask), "exposure" if self.exposure else "mask"
            )
        if not events.axes:
            raise InputError(f"{events.name} has no pixels of its own; pass --exposure for them")
        shape = [int(axis[np.abs(axis) < 1e9].max(initial=0) + 1.5) for axis in events.axes]
        if math.prod(shape) > MAX_PIXELS:
            raise InputError(f"{events.name} spans {shape} pixels; pass a coarser --exposure")
        return SkyImage(events.name, np.ones(shape))

    def process(self) -> Iterator[Events]:
        """Yield the events of each time span."""
        cuts, count = np.searchsorted(self._times, self._edges[1:-1]), len(self._shares)
        parts = zip(np.split(self._times, cuts), np.split(self._pixels, cuts), strict=True)
        for n, (times, pixels) in enumerate(parts):
            yield Events(
                time=self.length_s * (n + 1) / count,
                times=times,
                pixels=pixels,
                span=(float(self._edges[n]), float(self._edges[n + 1])),
                share=float(self._shares[n]),
                **self._fixed,
            )


def _shares(edges: Array, good: Array) -> Array:
    """The fraction of the `good` time between each two `edges`; equal shares if there is none."""
    good = good[(np.abs(good) < 1e30).all(axis=1) & (good[:, 1] > good[:, 0])]
    good = good[good[:, 0].argsort()]
    spans = np.zeros(len(edges) - 1)
    if len(good):
        elapsed = np.cumsum(np.diff(good) * [0, 1])
        spans = np.diff(np.interp(edges, np.maximum.accumulate(good.ravel()), elapsed))
    return spans / spans.sum() if spans.any() else np.full(len(spans), 1 / len(spans))
