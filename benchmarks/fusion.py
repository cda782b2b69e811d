"""`rtfield fuse` in seeded rooms and on radio: sources placed, ghosts, and what the ellipses hold.

The constants were set on seeds under 1000. `python -m benchmarks.fusion FIRST COUNT [KIND ...]`
runs others.
"""

import logging
import sys
import tempfile
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from rtfield.flow import Fix, Fixes
from rtfield.ready.stations import fusing_graph

from .fusion_scenes import Scene, radio, room

KINDS = {
    "apart": partial(room, rt60_s=0.3, apart_deg=25),
    "table": room,
    "two": partial(room, stations=2, apart_deg=25),
    "ceiling": partial(room, layout="ceiling"),
    "solid": partial(room, layout="solid"),
    "line": partial(room, layout="line"),
    "walker": partial(room, talkers=1, rt60_s=0.3, walking=True),
    "channels": partial(radio, seconds=1.5),
    "keyed": partial(radio, shared=True, keyed=True, seconds=5),
    "steady": partial(radio, shared=True, stations=3, seconds=1.5),
}
HELD = 5.991  # chi-square at 95 %
GHOST = 18.4  # at 99.99 %


def fused(scene: Scene, folder: Path) -> tuple[list[Fixes], list[str]]:
    """The frames and the warnings of the command's graph."""
    with fusing_graph(scene.write(folder), [], realtime=False).start() as run:
        frames = [frame for frame in run if isinstance(frame, Fixes)]
    return frames, run.summary.warnings


def miss(fix: Fix, places: np.ndarray) -> tuple[int, float, float, float]:
    """The nearest source, the metres to it on the map and in height, and its chi-square."""
    offsets = places - fix.position_m
    nearest = int(np.linalg.norm(offsets[:, :2], axis=1).argmin())
    flat, covariance = offsets[nearest, :2], np.array(fix.covariance)[:2, :2]
    chi_square = flat @ np.linalg.solve(covariance, flat)
    return nearest, float(np.hypot(*flat)), abs(offsets[nearest, 2]), float(chi_square)


@dataclass
class Tally:
    """A ghost is a second fix of one source, or one that is outside its 99.99 % ellipse."""

    sources: int = 0
    ghosts: int = 0
    summary: list[tuple[float, ...]] = field(default_factory=list)
    stream: list[tuple[float, ...]] = field(default_factory=list)

    def add(self, scene: Scene, frames: list[Fixes]) -> None:
        """Score one run. A source in the summary is judged at the time of its last fix."""
        last = {fix.id: frame.time for frame in frames for fix in frame.sources}
        misses = [miss(fix, scene.at(last[fix.id])) for fix in frames[-1].seen]
        self.sources += len(scene.places)
        self.ghosts += len(misses) - len({each[0] for each in misses if each[3] < GHOST})
        self.summary += misses
        self.stream += [miss(fix, scene.at(f.time)) for f in frames for fix in f.sources]

    def __str__(self) -> str:
        summary, stream = (np.reshape(each, (-1, 4)) for each in (self.summary, self.stream))
        text = f"{len(summary) - self.ghosts} of {self.sources} placed, {self.ghosts} ghosts"
        if not len(summary):
            return text
        return text + (
            f"; error {np.median(summary[:, 1]):.2f} m, at worst {summary[:, 1].max():.2f}, "
            f"in height {np.median(summary[:, 2]):.2f}; held {np.mean(summary[:, 3] < HELD):.0%}; "
            f"stream: error {np.median(stream[:, 1]):.2f} m, "
            f"held {np.mean(stream[:, 3] < HELD):.0%}, far off {np.mean(stream[:, 3] > GHOST):.1%}"
        )


def main() -> None:
    """Print a line for each kind of scene."""
    logging.disable(logging.WARNING)
    first, count = map(int, sys.argv[1:3] or (1000, 10))
    for kind in sys.argv[3:] or KINDS:
        tally = Tally()
        for seed in range(first, first + count):
            with tempfile.TemporaryDirectory() as folder:
                tally.add(scene := KINDS[kind](seed), fused(scene, Path(folder))[0])
        print(f"{kind}: {tally}", flush=True)


if __name__ == "__main__":
    main()
