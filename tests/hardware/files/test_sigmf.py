"""SigMF recordings, collections and archives."""

import json
import tarfile

import numpy as np
import pytest
import sigmf

from rtfield import InputError
from rtfield.array import SPEED_OF_LIGHT, Emitter, Scene
from rtfield.hardware import (
    SigmfFile,
)
from rtfield.ready.inputs import source_settings
from tests.support.helpers import (
    azimuths,
    degrees_apart,
    frames_of,
    gaussian,
    joined,
    locating,
    ring,
    source_frames,
)

from .common import losses_of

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
