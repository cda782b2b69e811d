"""Three talkers in a room at 16 kHz, located and tracked by the whole command in replay.

Beside it, pyroomacoustics' SRP-PHAT on each tenth of a second, told the count; and an earlier
commit of rtfield, in alternate runs. Start-up is told from the steady cost by a short and a long
run.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import soundfile
from threadpoolctl import threadpool_limits

from .. import rooms
from ..measure import RTFIELD, Cost, measure
from . import earlier

SEEDS, SECONDS, LAPS = {4: 34, 16: 26}, 20, 9


def srp_phat(room: rooms.Room, seconds: int = 3) -> tuple[float, int]:
    """Its CPU seconds a second, and the talkers that the sum of its maps finds."""
    finder = pra.doa.SRP(room.positions[:, :2].T, rooms.RATE_HZ, 512, num_src=3)
    total, began = 0, time.process_time()
    for block in np.split(room.samples[: seconds * rooms.RATE_HZ], 10 * seconds):
        spectra = pra.transform.stft.analysis(block, 512, 256, win=pra.hann(512)).T
        finder.locate_sources(spectra, freq_range=[300.0, 7000.0])
        total = total + finder.grid.values
    cost = (time.process_time() - began) / seconds
    finder.grid.set_values(total)
    found = np.degrees(finder.grid.azimuth[finder.grid.find_peaks(3)])
    return cost, rooms.score(found, room.azimuths_deg)[0]


def _split(rounds: list[tuple[Cost, Cost]]) -> tuple[float, float, float]:
    """The median CPU seconds: for each second of sound, to start, and for the whole long run."""
    short, long = np.array([[cost.cpu_s for cost in pair] for pair in rounds]).T
    steady = np.median(long - short) / (SECONDS * (LAPS - 1))
    return steady, np.median(short) - steady * SECONDS, np.median(long)


def main() -> None:
    """Print the costs, each the median of three rounds."""
    for channels, seed in SEEDS.items():
        room = rooms.room(seed, SECONDS)
        with tempfile.TemporaryDirectory() as name:
            recording, geometry = Path(name, "room.wav"), Path(name, "array.csv")
            soundfile.write(recording, np.tile(room.samples, (LAPS, 1)), rooms.RATE_HZ, "PCM_16")
            np.savetxt(geometry, room.positions, delimiter=",")
            command = ["locate", recording, "--array", geometry, "--json"]
            rounds, earlier_rounds = [], []
            versions = (partial(measure, *RTFIELD), rounds), (earlier.run, earlier_rounds)
            for run, _ in versions:
                run(*command, "--duration", SECONDS)  # so that kernels are compiled
            for run, costs in 3 * versions:
                costs.append((run(*command, "--duration", SECONDS), run(*command)))
        steady, start, whole = _split(rounds)
        old_steady, old_start, old_whole = _split(earlier_rounds)
        azimuths = [source["azimuth_deg"] for source in rounds[-1][1].lines[-1]["sources"]]
        assert rooms.score(np.array(azimuths), room.azimuths_deg) == (3, 0)
        with threadpool_limits(1):
            theirs, found = srp_phat(room)
        print(
            f"{channels} channels: {steady:.3f} CPU s per s, and {start:.1f} s to start; "
            f"SRP-PHAT {theirs:.2f}, and finds {found} of 3; ratio {steady / theirs:.3f}"
        )
        print(
            f"  {earlier.COMMIT}: {old_steady:.3f} CPU s per s, and {old_start:.1f} s to start; "
            f"ratio {steady / old_steady:.2f}, and {whole / old_whole:.2f} with start-up"
        )


if __name__ == "__main__":
    main()
