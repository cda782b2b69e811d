"""Files as users bring them."""

import numpy as np
import pytest
import soundfile

from rtfield import Graph, InputError
from rtfield.hardware import AudioFile, CovarianceFile, LofarFile, load_array
from rtfield.hardware.arrays.sensor_array import presets
from tests.support.helpers import frames_of, gaussian, ring

SAMPLES = np.random.default_rng(0).integers(-(2**15), 2**15, (20_000, 4)) / 2**15
FORMATS = [
    ("WAV", "PCM_16"),
    ("WAVEX", "PCM_24"),
    ("WAV", "FLOAT"),
    ("RF64", "PCM_32"),
    ("FLAC", "PCM_16"),
]


def only(block):
    graph = Graph()
    graph.add("input", block)
    return graph


def samples_of(frames):
    return np.concatenate([frame.data for frame in frames])


@pytest.mark.parametrize(("form", "subtype"), FORMATS)
def test_audio_is_read_exactly(tmp_path, form, subtype):
    soundfile.write(tmp_path / "a", SAMPLES, 8000, subtype, format=form)
    frames = frames_of(only(AudioFile(path=tmp_path / "a", array=ring(2, 0.1), channels=[3, 1])))
    np.testing.assert_array_equal(samples_of(frames), SAMPLES[:, [3, 1]])


@pytest.mark.parametrize(("form", "subtype"), FORMATS)
def test_a_cut_off_file_gives_what_it_has_and_counts_the_rest(tmp_path, form, subtype):
    soundfile.write(path := tmp_path / "a", SAMPLES, 8000, subtype, format=form)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4 + 1])
    frames = []
    with (
        pytest.raises(InputError, match=r"a is cut off.* of the 2\.500 s"),
        only(AudioFile(path=path)).start() as run,
    ):
        frames.extend(run)
    got = samples_of(frames)
    assert len(got) >= 12_000
    np.testing.assert_array_equal(got, SAMPLES[: len(got)])
    assert run.summary.lost_samples == 20_000 - len(got)


@pytest.mark.parametrize("size", [0, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_a_wav_whose_recorder_never_wrote_the_length_is_read_whole(tmp_path, size):
    soundfile.write(path := tmp_path / "a.wav", SAMPLES, 8000, "PCM_16")
    content = bytearray(path.read_bytes())
    content[40:44] = size.to_bytes(4, "little")
    content[4:8] = min(size + 36, 0xFFFFFFFF).to_bytes(4, "little")
    path.write_bytes(content)
    np.testing.assert_array_equal(samples_of(frames_of(only(AudioFile(path=path)))), SAMPLES)


def test_a_preset_picks_its_microphones_from_the_whole_stream(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.tile(np.arange(6) / 8, (10, 1)), 16_000)
    (frame,) = frames_of(only(AudioFile(path=tmp_path / "a.wav", array="respeaker_usb")))
    assert (8 * frame.data[0]).tolist() == [1, 2, 3, 4]


def test_presets_match_their_channel_maps():
    assert len(presets()) == 12
    for array in presets().values():
        assert len(array.channels or range(array.stream_channels)) == len(array.positions)


TRIANGLE = [[0.5, -0.25, 0], [0, 1, 0.125], [-1.5, 0, 0]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "x,y,z\n0.5,-0.25,0\n0,1,0.125\n-1.5,0,0",
        "0.5 -0.25  0\r\n 0 1 .125\r\n-15e-1 0 0\r\n",
        "0.5, -0.25, 0\n0, 1, 0.125\n-1.5, 0, 0\n",
        "Salle à manger;;\n\nX;Y;Z\n0,5;-0,25;0\n;;\n0;1;0,125\n-1,5;0;0\n",
        '"x","y","z"\n"0,5","-0,25","0"\n"0","1","0,125"\n"-1,5","0","0"\n',
        "mic\tZ (mm)\tY (cm)\tx [m]\né1\t0\t-25\t0.5\né2\t125\t100\t0\né3\t0\t0\t-1.5\n",
        "# x y z\n0.5 -0.25 0\n# the raised one\n0 1 0.125\n-1.5 0 0\n",
        ",x,y,z\n0,0.5,-0.25,0\n1,0,1,0.125\n2,-1.5,0,0\n",
        "sep=;\nx;y;z;\n0.5;-0.25;0;\n0;1;0.125;\n-1.5;0;0;\n",
    ],
)
def test_geometry_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    np.testing.assert_allclose(load_array(str(tmp_path / "a.csv")).positions, TRIANGLE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no positions"),
        ("x,y,z\n", "no positions"),
        ("x,y,z\n0,0,0\n1,one,0\n", "line 3 has 'one'"),
        ("x,y,z\n0,0,0\n1,,0\n", "line 3 has nothing"),
        ("x,y,z\n0,0,0\nnan,0,0\n", "line 3 has 'nan'"),
        ("nan,nan,0\n0,0,0\n1,0,0\n", "line 1|line 2"),
        ("x,y,z\n0,0,0\n0,5,1,0\n", "line 3 has more values"),
        ("x,y,z\n#N/A,0,0\n1,0,0\n2,0,0\n", "line 2 has '#n/a'"),
        ("1,0,0,0\n2,1,0,0\n", "which columns"),
        ("0,0,0\n1,0\n", "2 or 3 values"),
        ("x (deg),y (deg)\n0,0\n1,0\n", "unit 'deg'"),
        ("x,y,height\n0,0,1\n1,0,2\n", "'height'.*is it z"),
        ("x,y,z\n1,2,3\n", "2 to 4096 sensors"),
        ("x,y,z\n1,2,3\n1,2,3\n", "same position"),
    ],
)
def test_unclear_geometry_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=f"a.csv: .*({message})"):
        load_array(str(tmp_path / "a.csv"))


def hermitian(*shape):
    rows = gaussian(np.random.default_rng(1), *shape, shape[-1])
    return rows @ rows.conj().mT


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("shape", "frequency"), [((3,), 1e8), ((5, 3), [1e8]), ((5, 2, 3), [1e8, 2e8])]
)
def test_covariances_are_read_in_any_layout(tmp_path, save, order, shape, frequency):
    matrices = np.array(hermitian(*shape), order=order)
    save(tmp_path / "a.npz", covariance=matrices, frequency=frequency, snapshots=50)
    frames = frames_of(only(CovarianceFile(path=tmp_path / "a.npz", array=TRIANGLE)))
    np.testing.assert_allclose(samples_of(frames).reshape(matrices.shape), matrices)
    assert (frames[0].speed, frames[0].snapshots, frames[0].time) == (299_792_458, 50, 0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency": None}, "no 'frequency'.*--frequency"),
        ({"snapshots": None}, "no 'snapshots'"),
        ({"snapshots": 0}, "at least 1"),
        ({"frequency": -1}, "above 0 Hz"),
        ({"covariance": np.ones((2, 3, 4))}, r"shape \(2, 3, 4\)"),
        ({"covariance": np.ones((0, 3, 3))}, r"shape \(0, 3, 3\)"),
        ({"covariance": hermitian(1, 4)}, "4 channels but the array has 3"),
        ({"covariance": np.tri(3)}, "not Hermitian"),
        ({"covariance": np.array([print])}, "must hold numbers"),
    ],
)
def test_a_bad_archive_is_refused(tmp_path, change, message):
    content = {"covariance": hermitian(2, 3), "frequency": 1e8, "snapshots": 9} | change
    np.savez(
        tmp_path / "a.npz", **{key: value for key, value in content.items() if value is not None}
    )
    with pytest.raises(InputError, match=message):
        only(CovarianceFile(path=tmp_path / "a.npz", array=TRIANGLE)).run()


@pytest.fixture
def station(tmp_path):
    truth, gains = hermitian(2, 96), 1 + 0.3 * gaussian(np.random.default_rng(2), 512, 96)
    (truth * np.outer(gains[300].conj(), gains[300])).tofile(tmp_path / "a_xst.dat")
    (tmp_path / "cal.dat").write_bytes(b"HeaderStart\nHeaderStop\n" + gains.tobytes() + b"\n")
    settings = {
        "path": tmp_path / "a_xst.dat",
        "array": ring(48, 30),
        "calibration": tmp_path / "cal.dat",
    }
    return truth, settings | {"frequency_hz": 100e6 + 300 * 195_312.5}


def test_lofar_gains_are_divided_out_and_polarisations_added(station):
    truth, settings = station
    got = samples_of(frames_of(only(LofarFile(**settings))))
    np.testing.assert_allclose(got, truth[:, ::2, ::2] + truth[:, 1::2, 1::2])


@pytest.mark.parametrize(
    ("cut", "size", "change", "message"),
    [
        ("path", 100_000, {}, "cut off: one matrix"),
        ("path", 200_000, {}, "cut off within matrix 2"),
        ("calibration", 5000, {}, "cal.dat is cut off"),
        ("calibration", 15, {}, "no HeaderStop"),
        ("path", None, {"frequency_hz": None}, "pass --frequency"),
        ("path", None, {"array": ring(40, 30)}, "48 channels but the array has 40"),
    ],
)
def test_bad_lofar_input_is_refused(station, cut, size, change, message):
    _, settings = station
    settings[cut].write_bytes(settings[cut].read_bytes()[:size])
    with pytest.raises(InputError, match=message):
        only(LofarFile(**settings | change)).run()
