"""Slowness grids on real and simulated arrays, beside ObsPy's f-k analysis.

python -m benchmarks.seismic [FIRST_SEED [SEEDS]]
"""

import json
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import obspy

from rtfield.ready.inputs import ready_graph, source_settings

from .accuracy import DATA
from .seismic_scenes import Arrival, scene

KINDS = {"regional": (0.4, 1), "gaps": (0.5,), "teleseism": (0.1, 0.5), "infrasound": (4, 5)}
"""The simulated scenes, and each MAX that is tried on them."""
DEGREES, SHARE = 3.0, 0.15
"""The errors of back-azimuth and of speed within which an arrival counts as found."""


def locate(traces, array, most, band_hz=None, offset_s=None, duration_s=None, channels=None):
    """The frames and the summary of `rtfield locate --grid slowness:MOST`."""
    chosen = source_settings([str(traces)], channels, array=str(array), offset_s=offset_s)
    chosen |= {"fpca.grid": f"slowness:{most}", "stft.band_hz": band_hz}
    graph = ready_graph("locate", chosen, None)
    graph.remove("image", "picture")
    with graph.start(duration_s=duration_s) as run:
        return list(run), run.summary


def errors(bearing_deg: float, speed: float, truth: Arrival) -> tuple[float, float]:
    """The degrees of back-azimuth and the share of the speed by which a result is off."""
    return (bearing_deg - truth.bearing_deg + 180) % 360 - 180, speed / truth.speed - 1


def matched(sources, arrivals: list[Arrival]) -> list[tuple[float, float]]:
    """The errors of each arrival that has a source within the limits."""
    found = []
    for arrival in arrivals:
        each = (errors(s.bearing_deg, s.apparent_speed, arrival) for s in sources)
        found += [pair for pair in each if abs(pair[0]) < DEGREES and abs(pair[1]) < SHARE][:1]
    return found


def f_k(folder: Path, most: float, band_hz, offset_s: float, duration_s: float):
    """ObsPy's back-azimuth and speed in its most coherent window of 12.8 s, 6.4 s apart.

    Its grid has steps of 0.004 s/km, 8 % of the P wave's slowness.
    """
    from obspy.signal.array_analysis import array_processing

    stream = obspy.read(str(folder / "hour.mseed"), "MSEED").select(station="GR*")
    stations = obspy.read_inventory(str(folder / "stations.xml"), "STATIONXML")
    for trace in stream:
        place = stations.get_coordinates(trace.id)
        trace.stats.coordinates = obspy.core.AttribDict(place, elevation=place["elevation"] / 1e3)
    begin = stream[0].stats.starttime + offset_s
    times = begin, min(begin + duration_s, stream[0].stats.endtime)
    grid = -most, most, -most, most, 0.004
    rows = array_processing(stream, 12.8, 0.5, *grid, -1e9, -1e9, *band_hz, *times, 0)
    _, _, _, bearing_deg, slowness = rows[rows[:, 1].argmax()]
    return bearing_deg, 1000 / slowness


def earthquake(folder: Path) -> None:
    """Both programs' errors on the P wave, and their CPU time with reading, once warm."""
    stated = json.loads((folder / "truth.json").read_text())
    truth = Arrival(stated["back_azimuth_deg"], stated["apparent_speed"], 0, 0, (0, 0), 0)
    files = folder / "hour.mseed", folder / "stations.xml"
    locate(*files, 0.1), f_k(folder, 0.1, (0.5, 2), 700, 30)
    cases = [*product([0.1], [None, (0.5, 2)], [(0, 3600), (690, 60)])]
    for most, band_hz, part in [*cases, (0.2, None, (0, 3600)), (0.2, None, (690, 60))]:
        began = time.process_time()
        last = locate(*files, most, band_hz, *part)[0][-1]
        middle = time.process_time()
        theirs = errors(*f_k(folder, most, last.frequencies_hz[[0, -1]], *part), truth)
        ratio = (middle - began) / (time.process_time() - middle)
        ours = errors(last.seen[0].bearing_deg, last.seen[0].apparent_speed, truth)
        print(
            f"earthquake, MAX {most}, band {band_hz}, {part[1]} s: {len(last.seen)} source,",
            "{:+.1f}° {:+.1%}; f-k {:+.1f}° {:+.1%};".format(*ours, *theirs),
            f"{middle - began:.2f} s of CPU, {ratio:.2f} of f-k's",
        )


def volcano(folder: Path) -> None:
    """The sources at Adak, from the file as it is, with one sensor reversed."""
    for most in (4, 5):
        for band_hz in (None, (0.5, 2)):
            frames, _ = locate(folder / "adak.mseed", folder / "array.csv", most, band_hz)
            found = (f"{s.bearing_deg:.1f}° at {s.apparent_speed:.0f}" for s in frames[-1].seen)
            print(f"volcano at 65°, MAX {most}, band {band_hz}:", ", ".join(found))


def simulated(seeds: range) -> None:
    """Arrivals found, further sources and the RMS errors, for each kind of scene."""
    for kind, most in ((name, each) for name in KINDS for each in KINDS[name]):
        found, arrivals, sources, doubted = [], 0, 0, 0
        for seed in seeds:
            with tempfile.TemporaryDirectory() as folder:
                files, truth = scene(kind, seed, Path(folder))
                frames, summary = locate(*files, most)
            found += matched(frames[-1].seen, truth)
            arrivals, sources = arrivals + len(truth), sources + len(frames[-1].seen)
            doubted += any(not each.startswith(("input", "health")) for each in summary.warnings)
        degrees, share = np.sqrt(np.mean(np.square(found), axis=0))
        print(
            f"{kind}, MAX {most}: {len(found)} of {arrivals} found, to {degrees:.1f}° and "
            f"{share:.1%}; {sources - len(found)} other sources; {doubted} runs warn"
        )


if __name__ == "__main__":
    first, count = map(int, [*sys.argv[1:], *["100", "20"][len(sys.argv) - 1 :]])
    simulated(range(first, first + count))
    if DATA.is_dir():
        volcano(DATA / "infrasound")
        earthquake(DATA / "earthquake")
