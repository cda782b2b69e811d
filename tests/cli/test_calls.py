"""`rtfield.locate` and `rtfield.listen` give what the commands give."""

import io

import numpy as np
import pytest
import soundfile
from PIL import Image

import rtfield as package
from rtfield import InputError
from rtfield.array import Emitter, Scene
from rtfield.flow.reports import source_object
from tests.support.helpers import degrees_apart, json_lines, record, ring, rtfield

RING = ring(6, 0.05)


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    talkers = [Emitter(signal="speech", azimuth_deg=a, elevation_deg=20) for a in (40, 200)]
    wav, array = record(tmp_path_factory.mktemp("calls"), RING, talkers, seconds=2)
    return wav, array, soundfile.read(wav)[0]


def test_locate_gives_the_commands_sources_tracks_and_mean_image(talk, tmp_path):
    wav, array, samples = talk
    flags = ["--band", 400, 5000, "--offset", 0.25, "--heading", 10, "--image", tmp_path / "a.npy"]
    *lines, summary = json_lines(rtfield("locate", wav, "--array", array, "--json", *flags).stdout)
    found = package.locate(samples, 16_000, array, band=(400, 5000), offset=0.25, heading=10)
    assert [source_object(source) for source in found.sources] == summary["sources"]
    assert len(found.sources) == 2
    assert [round(frame.time, 6) for frame in found.tracks] == [line["time"] for line in lines]
    np.testing.assert_allclose(found.image, np.load(tmp_path / "a.npy").mean(axis=0), rtol=1e-4)
    assert found.image.shape == found.grid.shape
    assert repr(found).split()[:3] == ["id", "bearing", "azimuth"]
    assert Image.open(io.BytesIO(found._repr_png_())).width > 1000
    assert found._repr_html_().count("<tr>") == 3


def test_listen_gives_the_commands_file(talk, tmp_path):
    wav, array, samples = talk
    rtfield("listen", wav, "--array", array, "--out", tmp_path / "a.wav")
    voices = package.listen(samples, 16_000, RING.T)
    np.testing.assert_array_equal(
        voices.data, soundfile.read(tmp_path / "a.wav", dtype="float32")[0]
    )
    assert voices.data.shape == (len(samples), len(voices.sources)) == (32_000, 2)
    assert voices._repr_html_().count("<audio") == 2
    aimed = package.listen(samples, 16_000, RING, towards=np.array([40, 20]), channels=range(6))
    assert (aimed.data.shape, repr(aimed)) == ((32_000, 1), "1 signal of 2 s at 16,000 Hz")
    slotted = package.listen(samples[:16_000], 16_000, RING, slots=3).data
    assert (slotted.shape, slotted.any(axis=0).tolist()) == ((16_000, 3), [True, True, False])


def test_iq_integers_and_silence():
    emitter = Emitter(azimuth_deg=70, signal="tone", tone_hz=20e3)
    iq = Scene(ring(5, 0.25), [emitter], 1e5, speed=3e8, carrier_hz=433e6, noise=1e-4).read(30_000)
    (found,) = package.locate(iq, 1e5, "circle:5,0.25", frequency=433e6).sources
    assert degrees_apart(found.azimuth_deg, 70) < 0.5
    silence = np.zeros((8000, 6), np.int16)
    assert repr(package.locate(silence, 16_000, RING[:, :2])).startswith("no sources")
    assert package.listen(silence, 16_000, RING).data.shape == (8000, 0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"samples": np.zeros((6, 8000))}, "transpose them"),
        ({"samples": "talk.wav"}, "read the file first"),
        ({"samples": np.zeros((0, 6))}, "no samples"),
        ({"rate_hz": None}, "rate_hz cannot be None"),
        ({"duration": "1"}, "duration cannot be '1'"),
        ({"settings": ["stft.size=512"]}, "must be a dict"),
        ({"image": "a.png"}, "figure"),
        ({"samples": np.zeros(8000)}, r"shape \(time, channel\)"),
        ({"samples": np.zeros((10, 6))}, "too few"),
        ({"samples": np.zeros((8000, 6), complex)}, "give it the option frequency"),
        ({"array": np.zeros((6, 5))}, "shape"),
        ({"bnad": (1, 2)}, "did you mean 'band'"),
        ({"band": 300}, "band cannot be 300"),
        ({"rate_hz": 0}, "rate_hz must be above 0"),
    ],
)
def test_mistakes_are_named_in_the_calls_own_words(change, words):
    with pytest.raises(InputError, match=words):
        package.locate(**{"samples": np.zeros((8000, 6)), "rate_hz": 16e3, "array": RING} | change)
