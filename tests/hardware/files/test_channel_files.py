"""One file for each channel."""

import numpy as np
import pytest
import soundfile

from rtfield import InputError
from rtfield.array import SPEED_OF_LIGHT, Emitter, Scene
from rtfield.hardware import (
    ChannelFiles,
)
from rtfield.ready.inputs import source_settings
from tests.support.helpers import (
    joined,
    json_lines,
    ring,
    rtfield,
    source_frames,
)


@pytest.mark.parametrize(
    ("ending", "given", "options"),
    [("cf32", "list", ()), ("cfile", "folder", ()), ("bin", "pattern", ("--format", "cf32"))],
)
def test_one_raw_file_for_each_antenna(tmp_path, ending, given, options):
    emitter, antennas = [Emitter(azimuth_deg=130, elevation_deg=20)], ring(4, 0.15)
    iq = Scene(antennas, emitter, 1e5, speed=SPEED_OF_LIGHT, carrier_hz=433e6, noise=1e-4).read(
        30_000
    )
    (tmp_path / "iq").mkdir()
    for number, channel in enumerate(iq.T, 8):
        channel.astype("<c8").tofile(tmp_path / f"iq/ant{number}.{ending}")
    np.save(tmp_path / "a.npy", antennas)
    inputs = {"list": sorted(tmp_path.glob("iq/*")), "folder": ["iq"], "pattern": ["iq/ant*"]}[
        given
    ]
    tuning = "--array", "a.npy", "--sample-rate", 1e5, "--frequency", 433e6, "--json"
    done = rtfield("locate", *inputs, *tuning, *options, cwd=tmp_path)
    (source,) = json_lines(done.stdout)[-1]["sources"]
    assert source["azimuth_deg"] == pytest.approx(130, abs=0.5)


@pytest.mark.parametrize("given", ["folder", "pattern", "shell", "own order"])
def test_mono_files_come_in_the_order_of_their_numbers(tmp_path, given):
    for number in range(1, 13):
        soundfile.write(tmp_path / f"mic{number}.wav", np.full(50, number / 16), 8000)
    (tmp_path / "notes.txt").write_text("a meeting")
    names = [str(tmp_path / f"mic{number}.wav") for number in range(12, 0, -1)]
    inputs = {
        "folder": [str(tmp_path)],
        "pattern": [f"{tmp_path}/mic*"],
        "shell": sorted(names),
        "own order": names,
    }
    path = source_settings(inputs[given], None)["input.path"]
    data = joined(source_frames(ChannelFiles(path=path, chunk=16)))
    wanted = np.arange(1, 13)[:: -1 if given == "own order" else 1] / 16
    np.testing.assert_array_equal(data, np.tile(wanted, (50, 1)))


def test_mono_files_that_do_not_match(tmp_path):
    for name, count in (("a1.wav", 50), ("a2.wav", 40)):
        soundfile.write(tmp_path / name, np.full(count, 0.5), 8000)
    assert joined(source_frames(block := ChannelFiles(path=tmp_path))).sum(axis=0).tolist() == [
        25,
        20,
    ]
    assert "a2.wav is 10 samples short" in block.said[0]
    soundfile.write(tmp_path / "a3.wav", np.zeros(50), 16_000)
    with pytest.raises(InputError, match=r"a3\.wav is at 16000 Hz"):
        source_frames(ChannelFiles(path=tmp_path))


@pytest.mark.parametrize("pattern", ["m[1-3].wav", "m[!4].wav", "m{1,2,3}.wav", "m{1..3}.wav"])
@pytest.mark.parametrize("folder", ["mics", "take [1]"])
def test_patterns_of_mono_files(tmp_path, folder, pattern):
    (tmp_path / folder).mkdir()
    for number in range(1, 5):
        soundfile.write(tmp_path / folder / f"m{number}.wav", np.full(9, number / 8), 8000)
    chosen = source_settings([str(tmp_path / folder / pattern)], None)
    assert chosen["input.type"] == "channel_files"
    data = joined(source_frames(ChannelFiles(path=chosen["input.path"])))
    assert data[0].tolist() == [1 / 8, 2 / 8, 3 / 8]
