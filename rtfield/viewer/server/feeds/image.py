"""An array's image, or a measurement's map."""

import zlib
from typing import Any

import numpy as np

from rtfield._types import Array
from rtfield.array import Grid
from rtfield.array.responses.plain_data import array_of
from rtfield.errors import InputError
from rtfield.flow import Image, Measurement, Run, Sources
from rtfield.flow.blueprint import Blueprint, giving
from rtfield.viewer.pictures import band_maps, captions
from rtfield.viewer.pictures.camera import Pose

from .feed import MOST_PIXELS, Feed, Query, max_pooled

_DEPTH_DB = 63.75  # The range of a byte, in steps of a quarter of a decibel.


class ImageFeed(Feed[Image | Sources]):
    """The latest image.

    The choice `level` picks one of its energy levels, or all of them if 0. On a slowness grid,
    `strongest` picks the run's brightest image instead.
    """

    kinds = (Image, Sources)

    band_hz: tuple[float, float] | None = None
    """The part of a measurement that is shown."""
    _sources: Sources | None = None
    _deep = False  # whether it is a box's image, which comes as a plane
    _strongest: Image | None = None
    _pose: tuple[object, dict[str, Any]] = None, {}

    def able(self, graph: Blueprint) -> list[str]:
        """The blocks that give images, or else measurements."""
        return giving(graph, Image) or giving(graph, Measurement)

    def see(self, frame: Image | Sources) -> None:
        """Keep an image or a measurement. Sources only tell what kind of array it is."""
        if isinstance(frame, Sources):
            first, self._sources = self._sources is None, frame
            ranged = any(source.distance_m is not None for source in frame.sources)
            self._deep |= ranged or frame.grid.startswith("box")
            if first and self.version:  # a lone image must be sent again, with what they tell
                self.version += 1
        elif frame.grid.startswith("slowness"):
            self._strongest = max(self._strongest or frame, frame, key=lambda each: each.data.max())
        if isinstance(frame, Image | Measurement):
            super().see(frame)

    @property
    def measurement(self) -> Measurement | None:
        """The latest frame, if it is a measurement."""
        return self.latest if self.version and isinstance(self.latest, Measurement) else None

    def show_band(self, band_hz: tuple[float, float] | None) -> None:
        """Choose the part of a measurement to show."""
        self.band_hz = band_hz
        self.version += 1

    def encode(self, query: Query) -> dict[str, Any]:
        """A byte a pixel, in ¼ dB below the peak; and what the captions need."""
        image, level = self.latest, query.choices.get("level", 0)
        strongest = bool(query.choices.get("strongest"))
        if strongest and self._strongest:
            image = self._strongest
        if isinstance(image, Measurement):
            image = band_maps.image_of(image, band_maps.bands_within(image, self.band_hz))
        assert isinstance(image, Image)
        levels: Array | list[Array] = [] if image.levels is None else image.levels
        level = level if 0 < level <= len(levels) else 0
        data = np.atleast_2d(levels[level - 1] if level else image.data)
        data = np.nan_to_num(data, posinf=0)
        data = max_pooled(_capped_to_disc(data) if image.grid.startswith("slowness") else data)
        sky = self._sources is not None and captions.is_sky(image, self._sources)
        from_below = sky and image.heading_deg is not None
        data = max_pooled(data.T, max(8 * MOST_PIXELS // len(data), MOST_PIXELS)).T
        peak = max(float(data.max()), 1e-30)
        below_db = -10 * np.log10(np.clip(data / peak, 10 ** (-_DEPTH_DB / 10), 1))
        return {
            "time": image.time,
            "grid": image.grid,
            "shape": data.shape,
            "pixels": np.round(4 * below_db).astype(np.uint8).tobytes(),
            "peak_db": 10 * float(np.log10(peak)),
            "level": level,
            "levels": len(levels),
            "filled": [bool((each > 0).any()) for each in levels],
            "setup": self._setup(query.run),
            "band_hz": [float(image.frequencies_hz.min()), float(image.frequencies_hz.max())],
            "degraded": image.degraded,
            "sensors": image.positions[:256, :2].tolist() if image.grid.startswith("plane") else [],
            "heading": captions.heading(image),
            "viewpoint": "seen from below" if from_below else captions.viewpoint(image),
            "sky": sky,
            "deep": self._deep,
            "strongest": strongest,
            "heading_deg": image.heading_deg,
            "pose": self._aim(image),
        }

    def _setup(self, run: Run | None) -> int:
        """A number that changes with any block's band or levels, whoever has changed them."""
        settings = [run.settings(name) for name in run.graph.blocks] if run else []
        chosen = [(each.get("band_hz"), each.get("levels")) for each in settings]
        return zlib.crc32(ascii((chosen, self.band_hz)).encode())

    def _aim(self, image: Image) -> dict[str, Any]:
        """The camera's pose, or why the image cannot be drawn over what it sees."""
        sources = self._sources
        facing, model = (sources.facing, sources.model) if sources else (None, None)
        key = image.grid, image.positions.tobytes(), facing, model, image.seen_from
        if key != self._pose[0]:
            try:
                array = array_of(sources) if sources and model else image.positions
                pose = Pose(Grid.parse(image.grid), array, facing, image.seen_from)
            except InputError as error:
                self._pose = key, {"refusal": str(error)}
            else:
                self._pose = key, {
                    "centre": pose.centre.tolist(),
                    "axes": pose.axes.tolist(),
                    "line": None if pose.line is None else pose.line.tolist(),
                    "caption": pose.caption,
                    "array": zlib.crc32(key[1]),
                }  # fmt: skip
        return self._pose[1]


def _capped_to_disc(data: Array) -> Array:
    """A slowness image whose corners, which are not searched, are no brighter than its disc."""
    across = np.linspace(-1, 1, len(data))
    inside = data[np.hypot(across, across[:, None]) <= 1.001]
    return np.minimum(data, inside.max()) if inside.size else data
