"""One matrix imaged by bipp: its eigensolve, and its NUFFT synthesis.

bipp synthesises from a file into a file. It can also sum many matrices into one image, which
shares its set-up and its pixels' cost among them; that is timed too.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import bipp
import numpy as np

COUNT = 10


def cost(function: Callable[[], object]) -> float:
    """The median CPU time of a call."""
    times = [time.process_time()]
    for _ in range(COUNT):
        function()
        times.append(time.process_time())
    return float(np.median(np.diff(times)))


def main(job: dict[str, np.ndarray], result: str, folder: Path) -> None:
    """Print the costs, and save the image."""
    positions, wavelength = job["positions"].astype(np.float32), float(job["wavelength"])
    size, points = len(positions), job["points"].astype(np.float32)
    problem = wavelength, job["matrix"].astype(np.complex64), np.eye(size, dtype="c8"), positions
    vectors, values, scale = bipp.eigh_gram(*problem)
    baselines = (positions[:, None] - positions).reshape(-1, 3)
    data, pixels, image = (str(folder / name) for name in ("data.h5", "pixels.h5", "image.h5"))
    with bipp.DatasetFile.create(data, "sky", size, size, 0, 90) as dataset:
        for _ in range(COUNT):
            dataset.write(0, wavelength, scale, vectors, values, baselines)
    context, options = bipp.Context("CPU"), bipp.NufftSynthesisOptions()
    options.set_tolerance(1e-3)
    options.set_precision("single")
    with (
        bipp.DatasetFile.open(data) as dataset,
        bipp.ImagePropFile.create(pixels, 1, len(points), 180, points) as properties,
    ):

        def synthesise(count: int) -> None:
            chosen = {"sky": dict.fromkeys(range(count), values.tolist())}
            bipp.image_synthesis(context, options, dataset, chosen, properties, image)

        solve = cost(lambda: bipp.eigh_gram(*problem))
        summed, each = cost(lambda: synthesise(COUNT)) / COUNT, cost(lambda: synthesise(1))
    with bipp.ImageDataFile.open(image) as images:
        np.save(result, np.ravel(images.get("sky")))
    print(json.dumps({"each_s": solve + each, "summed_s": solve + summed, "solve_s": solve}))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(dict(np.load(sys.argv[1])), sys.argv[2], Path(name))
