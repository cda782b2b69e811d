"""What the recursion, the Gram whitening and the graph filter's births each buy.

The same scenes are run with each switched off in turn.
"""

import contextlib
import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np

from rtfield.array.localisation.likelihood.model_search import ModelSearch
from rtfield.array.spectral import fpca

from . import accuracy, kinds

SEEDS = range(100, 106)


def _unwhitened(gram: np.ndarray, load: float) -> np.ndarray:
    return np.broadcast_to(np.eye(gram.shape[-1]), gram.shape).copy()


def _without_proposals() -> Any:
    grow = ModelSearch._grow
    return patch.object(
        ModelSearch, "_grow", lambda self, selection, _: grow(self, selection, None)
    )


SWITCHES: dict[str, Callable[[], Any]] = {
    "all on": contextlib.nullcontext,
    "no recursion": lambda: patch.object(fpca, "_DIRECT_UP_TO", 1 << 20),
    "no Gram whitening": lambda: patch.object(fpca, "whitener", _unwhitened),
    "no graph filter": _without_proposals,
}


def _tally(scenes: list[kinds.Case]) -> str:
    began = time.process_time()
    found, ghosts, *_ = np.sum([case.score(case.run()[0]) for case in scenes], axis=0)
    return f"{found:.0f}, {ghosts:.0f} ghosts, {time.process_time() - began:.1f} s"


def main() -> None:
    """Print a table: sources found, ghosts and CPU time."""
    groups = {
        "camera": (kinds.many, kinds.coherent, kinds.whistle, kinds.wind, kinds.third_octave),
        "radio": (kinds.channels, kinds.multipath),
        "rooms": (kinds.fan, kinds.talkers),
    }
    scenes = {
        name: [case for kind in group for case in kinds.cases(kind, SEEDS)]
        for name, group in groups.items()
    }
    for group in scenes.values():
        group[0].run()  # so that kernels are loaded
    counts = [f"{name}, of {sum(len(c.truths) for c in group)}" for name, group in scenes.items()]
    print("| |", " | ".join([*counts, "ReSpeaker, of 36"]), "|\n" + "|---" * 5 + "|")
    for name, switch in SWITCHES.items():
        with switch():
            cells = [_tally(group) for group in scenes.values()]
            if accuracy.DATA.is_dir():
                cells.append(
                    "{1}, {2} ghosts".format(*accuracy.respeaker(accuracy.DATA / "respeaker"))
                )
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
