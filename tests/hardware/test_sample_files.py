"""Samples as other programs keep them."""

import io
import json
import os
import subprocess
import tarfile
import threading
import time

import h5py
import numpy as np
import pytest
import scipy.io
import sigmf
import soundfile

from rtfield import InputError
from rtfield.array import SPEED_OF_LIGHT, Emitter, Scene
from rtfield.cli.inputs import source_settings
from rtfield.hardware import (
    ChannelFiles,
    CsvFile,
    Hdf5File,
    MatFile,
    NumpyFile,
    RawPcm,
    SigmfFile,
    TartFile,
)
from tests.support.helpers import (
    Command,
    azimuths,
    degrees_apart,
    frames_of,
    gaussian,
    joined,
    json_lines,
    locating,
    record,
    ring,
    rtfield,
    source_frames,
)

RAMP = np.arange(-600, 600).reshape(-1, 4) / 1024
SQUARE = ring(4, 0.05).tolist()
SPATIAL = {"core:extensions": [{"name": "spatial", "version": "1.0.0", "optional": True}]}


def sigmf_recording(path, data, captures=None, **about):
    data.astype("<c8").tofile(path.with_suffix(".sigmf-data"))
    fields = {
        "core:datatype": "cf32_le",
        "core:sample_rate": 1e5,
        "core:num_channels": data.shape[1],
    }
    made = sigmf.SigMFFile(data_file=path.with_suffix(".sigmf-data"), global_info=fields | about)
    for start, capture in (captures or {0: {}}).items():
        made.add_capture(start, {"core:frequency": 433e6} | capture)
    made.tofile(path.with_suffix(".sigmf-meta"))
    return made


def sigmf_collection(folder, count):
    names = [f"ch{n}.sigmf-meta" for n in range(count)]
    sigmf.SigMFCollection(names, base_path=folder).tofile(folder / "all.sigmf-collection")
    return folder / "all.sigmf-collection"


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_the_sigmf_packages_archives_open(tmp_path, ending):
    data = gaussian(np.random.default_rng(0), 300, 4)
    sigmf_recording(tmp_path / "a", data).archive(str(path := tmp_path / f"packed{ending}"))
    assert source_settings([str(path)], None)["input.type"] == "sigmf_file"
    frames = source_frames(SigmfFile(path=path, chunk=64))
    np.testing.assert_array_equal(joined(frames), data.astype("c8"))
    assert (frames[0].carrier_hz, frames[0].rate_hz) == (433e6, 1e5)


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("kind", ["f64", "f32", "i32", "i16", "i8", "u32", "u16", "u8"])
@pytest.mark.parametrize("domain", "rc")
def test_every_sigmf_type_reads_as_the_package_reads_it(tmp_path, domain, kind, order):
    datatype = domain + kind + f"_{order}" * (kind[1:] != "8")
    dtype = np.dtype(f"{'<>'[order == 'be']}{kind[0]}{int(kind[1:]) // 8}")
    top = 1 if kind[0] == "f" else np.iinfo(dtype).max
    (np.linspace(0 if kind[0] == "u" else -1, 1, 24) * top).astype(dtype).tofile(
        tmp_path / "a.sigmf-data"
    )
    about = {"core:datatype": datatype, "core:sample_rate": 1e3, "core:version": "1.2.0"}
    meta = {
        "global": about,
        "captures": [{"core:sample_start": 0, "core:frequency": 1e8}],
        "annotations": [],
    }
    (path := tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    theirs = sigmf.fromfile(str(path)).read_samples()
    np.testing.assert_allclose(joined(source_frames(SigmfFile(path=path)))[:, 0], theirs, atol=1e-6)


@pytest.mark.parametrize("archived", [False, True])
def test_a_collection_gives_the_bearing_from_its_own_geometry(tmp_path, archived):
    positions, offsets = ring(4, 0.2), [0, 70, -120, 200]
    scene = Scene(
        positions,
        [Emitter(azimuth_deg=300)],
        1e5,
        speed=SPEED_OF_LIGHT,
        carrier_hz=433e6,
        noise=1e-3,
    )
    samples = scene.read(30_000) * np.exp(1j * np.radians(offsets))
    for name, channel in enumerate([2, 0, 3, 1]):
        capture = {
            "spatial:element_geometry": [{"point": positions[channel].tolist()}],
            "spatial:phase_offset": offsets[channel],
        }
        about = {
            "spatial:channel_index": channel,
            "core:extensions": [{"name": "spatial", "version": "1.1.0", "optional": True}],
        }
        sigmf_recording(tmp_path / f"ch{name}", samples[:, [channel]], {0: capture}, **about)
    path = sigmf_collection(tmp_path, 4)
    if archived:
        with tarfile.open(path := tmp_path / "all.sigmf", "w") as tar:
            for file in tmp_path.glob("*.sigmf-*"):
                tar.add(file, file.name if "all" in file.name else f"{file.stem}/{file.name}")
    last = frames_of(locating({"input.type": "sigmf_file", "input.path": path}))[-1]
    assert degrees_apart(azimuths(last), [300]) < 1
    np.testing.assert_allclose(last.positions, positions)


def test_what_one_recording_of_a_collection_lacks_is_lost_in_all(tmp_path):
    whole = np.arange(100)[:, None] + 0j
    sigmf_recording(tmp_path / "ch0", whole, {0: {"core:global_index": 1000}})
    holed = np.delete(whole, np.r_[:5, 40:50, 90:100], axis=0)
    sigmf_recording(
        tmp_path / "ch1", holed, {0: {"core:global_index": 1005}, 35: {"core:global_index": 1050}}
    )
    frames = source_frames(SigmfFile(path=sigmf_collection(tmp_path, 2)))
    assert [(frame.start, len(frame.data)) for frame in frames] == [
        (0, 0),
        (5, 35),
        (50, 40),
        (100, 0),
    ]
    np.testing.assert_array_equal(joined(frames), np.hstack([holed, holed]))


@pytest.mark.parametrize(
    ("second", "lost"),
    [("01:00Z", 5_999_000), ("00:00.5Z", 0), ("00:00.030Z", 2000), ("00:00.0125Z", 0)],
)
def test_captures_that_are_apart_in_time_have_a_gap(tmp_path, second, lost):
    first = "00:00Z" if second == "00:00.5Z" else "00:00.000Z"  # which may be up to a second late
    stamps = {0: first, 1000: second}
    captures = {at: {"core:datetime": f"2024-05-01T12:{stamp}"} for at, stamp in stamps.items()}
    sigmf_recording(tmp_path / "a", np.ones((2000, 2)), captures)
    frames = source_frames(SigmfFile(path=tmp_path / "a.sigmf-meta"))
    assert [frame.start for frame in frames] == [0, 1000 + lost]
    assert frames[0].epoch_s == 1_714_564_800


def test_calibration_captures_are_left_out(tmp_path):
    captures = {0: {}, 100: {"spatial:calibration": {"caltype": "xcorr"}}, 300: {}}
    sigmf_recording(tmp_path / "a", np.arange(400)[:, None] * [1, 1], captures, **SPATIAL)
    frames = source_frames(block := SigmfFile(path=tmp_path / "a.sigmf-meta"))
    assert [(frame.start, frame.data[0, 0], len(frame.data)) for frame in frames] == [
        (0, 0, 100),
        (300, 300, 100),
    ]
    assert "calibration" in block.said[0]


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


TAKE = np.random.default_rng(0).normal(size=(50, 3)).round(3)


@pytest.mark.parametrize("values", [TAKE, TAKE.T, TAKE * 1j])
@pytest.mark.parametrize("version", ["5", "7.3"])
def test_matlab_files(tmp_path, values, version):
    variables, path = (
        {"take": values, "Fs": [[200.0]], "fc": [[1e6]], "mics": np.eye(3)},
        tmp_path / "a.mat",
    )
    if version == "5":
        scipy.io.savemat(path, variables | {"note": "a string"}, do_compression=True)
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                stored = np.array(value).T.copy()
                if stored.dtype.kind == "c":
                    stored = stored.view([("real", float), ("imag", float)])
                file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    frames = source_frames(MatFile(path=path))
    np.testing.assert_allclose(joined(frames), values.T if len(values) == 3 else values, rtol=1e-6)
    assert (frames[0].rate_hz, frames[0].carrier_hz) == (
        200,
        1e6 if values.dtype.kind == "c" else None,
    )


def test_two_takes_in_a_matlab_file_are_a_question(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"one": TAKE, "two": 2 * TAKE[:40]})
    with pytest.raises(InputError, match=r"one \(50 × 3\), two .*input.variable"):
        source_frames(MatFile(path=path, rate_hz=9))
    assert len(joined(source_frames(MatFile(path=path, rate_hz=9, variable="two")))) == 40


@pytest.mark.parametrize(
    ("heading", "row", "rate_hz"),
    [
        ("", "{a},{b},{c}", None),
        ("# take 3\n# ch1 ch2 ch3", "{a:e} {b:e}  {c:e}", None),
        ("Take 3, hall\n\nleft,mid,right", "{a}, {b}, {c}", None),
        ("0,1,2", "{a},{b},{c}", None),
        (",0,1,2", "{n},{a},{b},{c}", None),
        ('"V1" "V2" "V3"', '"{n}" {a} {b} {c}', None),
        ("time,1,2,3", "{t:.3f},{a},{b},{c}", 200),
        ("", "{t:.4f}\t{a}\t{b}\t{c}", 200),
        ("Zeit;A;B;C\nms;V;V;V", "{ms};{a};{b};{c}", 200),
        ("a,b,time,c,note,", "{a},{b},{t},{c},ok,", 200),
        ("t (ms),A,B,C", "{ms},{a},{b},{c}", 200),
        ("timestamp,A,B,C", "2024-05-01 12:00:{t:06.3f},{a},{b},{c}", 200),
    ],
)
def test_tables_of_samples(tmp_path, heading, row, rate_hz):
    lines = (
        row.format(n=n, t=n / 200, ms=5 * n, a=a, b=b, c=c) for n, (a, b, c) in enumerate(TAKE)
    )
    text = "\n".join([heading, *lines])
    (path := tmp_path / "a.csv").write_text(text.replace(".", ",") if ";" in text else text)
    frames = source_frames(CsvFile(path=path, rate_hz=None if rate_hz else 7))
    np.testing.assert_allclose(joined(frames), TAKE, rtol=1e-6)
    assert frames[0].rate_hz == pytest.approx(rate_hz or 7, rel=1e-5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "not evenly spaced, as at line 23"),
        ("20,1,x", "line 22 has 'x'"),
        ("20,1", "line 22 has 2 values"),
    ],
)
def test_a_table_of_samples_with_a_fault_names_its_line(tmp_path, line, message):
    lines = [line if n == 20 else f"{n},1,2" for n in range(50)]
    (path := tmp_path / "a.csv").write_text("\n".join(["time,a,b", *lines]))
    with pytest.raises(InputError, match=message):
        source_frames(CsvFile(path=path))


def test_a_dataset_with_headers_and_a_footer(tmp_path):
    (tmp_path / "a.dat").write_bytes(b"HEAD\x40\x20" + b"XY\x10" + b"END")
    about = {
        "core:datatype": "ri8",
        "core:sample_rate": 8,
        "core:dataset": "a.dat",
        "core:trailing_bytes": 3,
    }
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 4},
        {"core:sample_start": 2, "core:header_bytes": 2},
    ]
    (path := tmp_path / "a.sigmf-meta").write_text(
        json.dumps({"global": about, "captures": captures})
    )
    assert joined(source_frames(SigmfFile(path=path))).ravel().tolist() == [0.5, 0.25, 0.125]


def test_unrelated_recordings_in_an_archive_are_not_taken_for_an_array(tmp_path):
    with tarfile.open(tmp_path / "two.sigmf", "w") as tar:
        for name in ("a", "b"):
            sigmf_recording(tmp_path / name, np.ones((4, 1)))
            for file in tmp_path.glob(f"{name}.*"):
                tar.add(file, file.name)
    with pytest.raises(InputError, match="2 recordings, and no collection"):
        source_frames(SigmfFile(path=tmp_path / "two.sigmf"))


def test_acoulars_recording_opens(tmp_path):
    import acoular

    positions = ring(8, 0.15)
    signal = acoular.WNoiseGenerator(sample_freq=16_000, num_samples=16_000, seed=1, rms=0.05)
    source = acoular.PointSource(
        signal=signal, mics=acoular.MicGeom(pos_total=positions.T), loc=(-0.1, 0.2, 0.5)
    )
    acoular.WriteH5(source=source, file=tmp_path / "a.h5").save()
    settings = {
        "input.type": "hdf5_file",
        "input.path": tmp_path / "a.h5",
        "input.array": positions,
    }
    last = frames_of(locating(settings | {"fpca.grid": "plane:-0.5,0.5,-0.5,0.5,0.5,32,32"}))[-1]
    np.testing.assert_allclose([s.position_m for s in last.seen], [[-0.1, 0.2, 0.5]], atol=0.01)


def test_hdf5_with_no_sample_rate_says_what_to_pass(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["time_data"] = RAMP
    command = ["locate", tmp_path / "a.h5", "--array", "respeaker-4mic-hat"]
    assert "pass --sample-rate" in rtfield(*command, status=2).stderr
    np.testing.assert_array_equal(
        joined(source_frames(Hdf5File(path=tmp_path / "a.h5", rate_hz=8e3))), RAMP
    )


def test_other_hdf5_says_what_it_holds(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["pressure"] = RAMP
    with pytest.raises(InputError, match="no array time_data, only pressure"):
        source_frames(Hdf5File(path=tmp_path / "a.h5"))


@pytest.mark.parametrize("values", [RAMP, RAMP.T, RAMP.T.copy(), (RAMP * 32768).astype(">i2")])
def test_numpy_files_either_way_round(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    frames = source_frames(NumpyFile(path=tmp_path / "a.npy", rate_hz=8e3, array=SQUARE, chunk=77))
    np.testing.assert_array_equal(joined(frames), RAMP)


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}, {}]]), allow_pickle=True)
    with pytest.raises(InputError, match=r"no \.npy of numbers"):
        source_frames(NumpyFile(path=tmp_path / "a.npy", rate_hz=8e3))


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


@pytest.mark.parametrize(
    ("name", "subtype", "endian"),
    [("s16le", "PCM_16", "LITTLE"), ("S16_BE", "PCM_16", "BIG"), ("s24le", "PCM_24", "LITTLE"),
     ("S24_3BE", "PCM_24", "BIG"), ("s32le", "PCM_32", "LITTLE"), ("FLOAT_LE", "FLOAT", "LITTLE"),
     ("f64be", "DOUBLE", "BIG"), ("u8", "PCM_U8", "FILE"), ("s8", "PCM_S8", "FILE")],
)  # fmt: skip
def test_raw_samples_read_as_libsndfile_wrote_them(tmp_path, name, subtype, endian):
    soundfile.write(tmp_path / "a.raw", RAMP, 8000, subtype, endian)
    frames = source_frames(
        RawPcm(path=tmp_path / "a.raw", format=name, rate_hz=8e3, array=SQUARE, chunk=77)
    )
    np.testing.assert_allclose(joined(frames), RAMP, atol=0.008 if "8" in name else 0)


@pytest.mark.parametrize("kind", ["WAV", "WAVEX"])
def test_a_wav_stream_through_a_pipe_in_odd_pieces(tmp_path, kind):
    soundfile.write(stream := io.BytesIO(), RAMP, 22_050, "PCM_24", format=kind)
    os.mkfifo(pipe := tmp_path / "pipe")

    def write():
        time.sleep(0.1)
        with pipe.open("wb", buffering=0) as file:
            for piece in np.split(
                np.frombuffer(stream.getvalue() + b"LIST\0\0\0\0" * 3, "u1"), [5, 30, 1001]
            ):
                file.write(piece)
                time.sleep(0.03)

    threading.Thread(target=write).start()
    frames = source_frames(RawPcm(path=pipe))
    np.testing.assert_array_equal(joined(frames), RAMP)
    assert frames[0].rate_hz == 22_050


def test_standard_input_gives_the_files_sources_and_stops_while_it_waits(tmp_path):
    path, array = record(tmp_path, ring(4, 0.05), [Emitter(signal="speech", azimuth_deg=130)])
    raw = soundfile.read(path, dtype="int16")[0].tobytes()
    (tmp_path / "a").write_bytes(raw + b"\0")
    command = ["locate", "-", "--array", array, "--sample-rate", 16_000]
    with (tmp_path / "a").open() as file:
        done = rtfield(*command, "--json", stdin=file)
    (source,) = json_lines(done.stdout)[-1]["sources"]
    assert degrees_apart(source["azimuth_deg"], 130) < 2
    assert "taken as 4 channels of s16le" in done.stderr
    assert "ends 1 bytes into a sample" in done.stderr
    with Command(*command, stdin=subprocess.PIPE) as waiting:
        waiting.process.stdin.buffer.write(raw)
        waiting.process.stdin.flush()
        waiting.says("taken as")
    assert (waiting.process.returncode, waiting.lines[-1]["type"]) == (0, "summary")


def tart_document():
    pairs = [{"i": 0, "j": 1, "re": 0.5, "im": 0.25}, {"i": 1, "j": 2, "re": 0, "im": 1}]
    return {
        "info": {"info": {"operating_frequency": 1.5e9}},
        "ant_pos": [[0, 0, 0], [0.2, 0, 0], [0, 0.3, 0]],
        "gains": {"gain": [1, 2, 0], "phase_offset": [0, np.pi / 2, 0]},
        "data": [[{"timestamp": f"2020-01-01T00:0{n}:00.000Z", "data": pairs}, []] for n in (0, 2)],
    }


def test_tart_gains_and_times(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(tart_document()))
    first, second = source_frames(TartFile(path=tmp_path / "a.json"))
    value = (0.5 + 0.25j) * 2j
    np.testing.assert_allclose(
        first.data[0], [[0, value, 0], [np.conj(value), 0, 0], [0, 0, 0]], atol=1e-12
    )
    assert second.time - first.time == 120


def table(folder, heading, label, count=2000, tail="", **settings):
    """A table's block, with a first column of `label(row)` and two channels."""
    rows = "".join(f"{label(n)},{n % 7 / 8},{n % 5 / 8}\n" for n in range(count))
    (folder / "a.csv").write_text(f"{heading},a,b\n{rows}{tail}")
    return CsvFile(path=folder / "a.csv", **settings)


def losses_of(block):
    losses = []
    block.warn_of_loss = losses.append
    return source_frames(block), losses


@pytest.mark.parametrize(
    ("headings", "unit_s"),
    [
        ("Time (msec)|Time (milliseconds)|time in ms|Elapsed (ms)|timeMs|millis|t/ms|ms", 1e-3),
        ("usec|micros|Time [µs]|timestamp_us|elapsedMicros|Zeit in Mikrosekunden", 1e-6),
        ("nanos|TimeStampNs|time (nano seconds)", 1e-9),
        ("time|times|Time (sec)|seconds since 1970|X_Value|time of day (s)|Time (UTC)", 1),
        ("time (minutes)", 60),
        ("Time [h]", 3600),
    ],
)
@pytest.mark.parametrize("rate_hz", [1000, 16_000])
def test_units_of_time(tmp_path, headings, unit_s, rate_hz):
    for heading in headings.split("|"):
        block = table(tmp_path, heading, lambda n: f"{n / rate_hz / unit_s:.12g}", 200)
        (frame,) = source_frames(block)
        assert (heading, frame.rate_hz, frame.data.shape) == (heading, rate_hz, (200, 2))
        assert block.said == []


@pytest.mark.parametrize("heading", ["time (ticks)", "time_jiffies", "time (10 ms)", "time_100ns"])
def test_an_unknown_unit_of_time_is_a_question(tmp_path, heading):
    with pytest.raises(InputError, match=r"no known unit.*--sample-rate"):
        source_frames(table(tmp_path, heading, lambda n: 5 * n))
    assert source_frames(table(tmp_path, heading, lambda n: 5 * n, rate_hz=9))[0].rate_hz == 9


def test_slow_times_with_no_unit_are_seconds_with_a_warning(tmp_path):
    assert source_frames(block := table(tmp_path, "time", lambda n: n / 16))[0].rate_hz == 16
    assert "taken as seconds" in block.said[0]


@pytest.mark.parametrize("count", [500, 2000, 2003])
@pytest.mark.parametrize("rate_hz", [16_000, 44_100, 48_000, 51_200, 12_345])
def test_rounded_times_give_the_round_rate(tmp_path, rate_hz, count):
    for heading, label in {
        "time_us": lambda n: n * 10**6 // rate_hz,
        "time_ns": lambda n: 17 * 10**17 + n * 10**9 // rate_hz,
        "time": lambda n: f"2024-01-01T00:00:{n / rate_hz:09.6f}",
    }.items():
        assert source_frames(table(tmp_path, heading, label, count))[0].rate_hz == rate_hz


def test_precise_times_keep_a_rate_that_is_not_round(tmp_path):
    block = table(tmp_path, "time", lambda n: f"{n / 15_999.93:.10f}")
    assert source_frames(block)[0].rate_hz == 15_999.93


@pytest.mark.parametrize("heading", ["sample", "n", "Sample_Index", "frame", "index"])
def test_a_jump_in_the_row_numbers_is_a_loss_and_a_wrap_is_not(tmp_path, heading):
    for jump in (500, 1, -1, -1001):
        block = table(tmp_path, heading, lambda n, by=jump: n + by * (n > 1000), rate_hz=8e3)
        frames, (loss,) = losses_of(block)
        assert f"from 1000 to {1001 + jump} at line 1003" in loss
        assert joined(frames).shape == (2000, 2)
    assert not losses_of(table(tmp_path, heading, lambda n: n % 256, rate_hz=8e3))[1]


def test_a_channel_may_be_called_n(tmp_path):
    assert joined(source_frames(table(tmp_path, "N", lambda n: n % 3 / 4, rate_hz=9))).shape[1] == 3


@pytest.mark.parametrize("tail", ["Total,9,9", "Mean,9,9\nMax,9,9", "Summe:,9,9"])
@pytest.mark.parametrize(
    ("heading", "label"), [("n", str), ("time", str), ("note", lambda n: "ok")]
)
def test_a_row_of_totals_is_no_sample(tmp_path, heading, label, tail):
    block = table(tmp_path, heading, label, tail=tail, rate_hz=1)
    assert joined(source_frames(block)).shape == (2000, 2)
    assert "line 2002 sums up" in block.said[0]


@pytest.mark.parametrize("tail", [",9,9", "End,9,9"])
def test_a_last_row_with_no_number_is_refused(tmp_path, tail):
    with pytest.raises(InputError, match="line 2002 has"):
        source_frames(table(tmp_path, "n", str, tail=tail, rate_hz=1))


def two_captures(folder, first, second):
    np.ones(2000, "<f4").tofile(folder / "a.sigmf-data")
    captures = [
        {"core:sample_start": at, "core:datetime": s} for at, s in ((0, first), (1000, second))
    ]
    about = {"core:datatype": "rf32_le", "core:sample_rate": 1000}
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    return losses_of(SigmfFile(path=folder / "a.sigmf-meta", chunk=1000))


@pytest.mark.parametrize(
    "form",
    ["2024-01-01 00:0{}:00 UTC", "2024-01-01T00:0{}:00+00:00Z", "2024-01-01t00:0{}:00z",
     "2024-01-01 02:0{}:00 UTC+02:00", "2024/01/01 01:0{}:00 CET", "Mon, 1 Jan 2024 00:0{}:00 GMT"],
)  # fmt: skip
def test_sigmf_times_as_people_spell_them(tmp_path, form):
    frames, losses = two_captures(tmp_path, form.format(0), form.format(1))
    assert ([frame.start for frame in frames], losses) == ([0, 60_000], [])
    assert frames[0].epoch_s == 1_704_067_200


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("soon", "cannot be read"),
        (17, "cannot be read"),
        ("2024-01-01T00:00:00Z", "61.000 s before"),
    ],
)
def test_a_sigmf_time_that_may_hide_a_gap_is_a_loss(tmp_path, second, cause):
    assert cause in two_captures(tmp_path, "2024-01-01T00:01:00Z", second)[1][0]


VECTORS = {f"ch{n}": column for n, column in zip((11, 10, 9), TAKE.T[::-1], strict=True)}


@pytest.mark.parametrize(
    ("variables", "named"),
    [
        ({"rec": {"x": TAKE, "fs": 200}, "fs": 7}, None),
        ({"rec": {"x": TAKE, "y": 2 * TAKE}, "info": {"Fs": 200}}, "rec.x"),
        ({"a": {"b": {"x": TAKE}, "fs": 200}, "mics": np.eye(3)}, None),
        ({"x": TAKE, "fs": 200, "old": {"x": 2 * TAKE, "fs": 7}}, None),
        (VECTORS | {"fs": 200, "t": np.arange(50), "mics": np.eye(3)}, None),
        ({"rec": VECTORS, "fs": 200}, None),
        ({"mics": np.array([*TAKE.T, "note"], object), "fs": 200}, None),
        (dict(zip("cab", TAKE.T, strict=True)) | {"fs": 200}, "c, a,b"),
    ],
)
def test_matlab_samples_in_structs_cells_and_vectors(tmp_path, variables, named):
    scipy.io.savemat(path := tmp_path / "a.mat", variables, do_compression=True)
    (frame,) = source_frames(MatFile(path=path, variable=named))
    np.testing.assert_allclose(frame.data, TAKE, rtol=1e-6)
    assert frame.rate_hz == 200


def test_a_struct_in_a_matlab_file_of_version_7_3(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, value in {"rec/x": TAKE.T, "rec/fs": [[200.0]]}.items():
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
    (frame,) = source_frames(MatFile(path=path, variable="rec.x"))
    np.testing.assert_allclose(frame.data, TAKE, rtol=1e-6)
    assert frame.rate_hz == 200


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"left": TAKE[:, 0], "right": TAKE[:, 1], "mics": np.eye(2)}, "variable=A,B,C"),
        ({"ch1": TAKE[:, 0], "ch2": TAKE[1:, 1]}, "ch2 in a.mat has 49 samples"),
        ({"rec": {"x": np.zeros((5_000_000, 2))}}, "save it uncompressed"),
    ],
)
def test_matlab_variables_that_make_no_recording(tmp_path, variables, message):
    scipy.io.savemat(path := tmp_path / "a.mat", variables, do_compression=True)
    with pytest.raises(InputError, match=message):
        source_frames(MatFile(path=path, rate_hz=9))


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


def test_a_rate_beyond_wav_names_the_formats_that_hold_it(tmp_path):
    np.save(tmp_path / "a.npy", RAMP)
    command = "record", "a.npy", "--sample-rate", 1e10, "--out", "a.wav"
    assert "use .sigmf-meta or .mcap" in rtfield(*command, cwd=tmp_path, status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]
