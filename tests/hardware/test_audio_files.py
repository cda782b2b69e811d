"""Audio in every container, whole, streamed or cut off, from a file and through a pipe."""

import os
import struct
import subprocess
import threading

import numpy as np
import pytest
import soundfile

from rtfield import Graph, InputError
from rtfield.hardware import AudioFile, RawPcm
from tests.support.helpers import RTFIELD, joined, json_lines, ring, rtfield, source_frames

RATE = 8000
NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, (4 * RATE + 1, 3))
PLAIN = [
    (container, subtype, endian)
    for container in ("WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "AU")
    for subtype in ("PCM_U8", "PCM_S8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
    for endian in ("LITTLE", "BIG")
    if soundfile.check_format(container, subtype, endian)
    and (container, subtype) != ("AIFF", "PCM_U8")
]
COMPRESSED = [
    ("FLAC", "PCM_16"),
    ("OGG", "VORBIS"),
    ("OGG", "OPUS"),
    ("WAV", "ULAW"),
    ("NIST", "PCM_16"),
]


def outcome(block):
    """The samples that a source gives, the run's summary, and its error."""
    graph, frames, error = Graph(), [], None
    graph.add("input", block)
    with graph.start() as run:
        try:
            frames.extend(run)
        except InputError as failure:
            error = str(failure)
    return joined(frames), run.summary, error


def piped(path):
    os.mkfifo(pipe := path.with_suffix(".pipe"))
    threading.Thread(target=pipe.write_bytes, args=(path.read_bytes(),), daemon=True).start()
    return RawPcm(path=pipe)


def wav(data, channels, bits, size=None, width=None):
    block = channels * (width or bits // 8)
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, channels, RATE, RATE * block, block, bits)
    size = len(data) if size is None else size
    riff = struct.pack("<4sI4s", b"RIFF", min(size + 36, 0xFFFFFFFF), b"WAVE")
    return riff + form + struct.pack("<4sI", b"data", size) + data


@pytest.mark.parametrize(("container", "subtype", "endian"), PLAIN)
def test_uncompressed_samples_are_libsndfiles(tmp_path, container, subtype, endian):
    with soundfile.SoundFile(
        path := tmp_path / "a", "w", RATE, 3, subtype, endian, container
    ) as file:
        file.write(NOISE)
    expected = soundfile.read(path, dtype="float32")[0]
    for block in (AudioFile(path=path), RawPcm(path=path)):
        np.testing.assert_allclose(
            joined(source_frames(block))[: len(NOISE)], expected[: len(NOISE)], atol=1e-7
        )
        assert block.said == []


@pytest.mark.parametrize(
    ("container", "subtype"),
    [*COMPRESSED, *((name, "PCM_24") for name in ("WAV", "RF64", "W64", "AIFF", "CAF", "AU"))],
)
def test_a_cut_file_is_used_as_far_as_it_goes_and_is_never_complete(tmp_path, container, subtype):
    soundfile.write(path := tmp_path / "a", NOISE, RATE, subtype, format=container)
    whole, summary, error = outcome(AudioFile(path=path))
    assert (len(whole), summary.complete, error) == (len(NOISE), True, None)
    os.truncate(path, path.stat().st_size * 2 // 3)
    for block in [AudioFile(path=path), *([piped(path)] if subtype == "PCM_24" else [])]:
        part, summary, error = outcome(block)
        assert len(NOISE) / 3 < len(part) < len(NOISE)
        np.testing.assert_allclose(part, whole[: len(part)], atol=1e-4)
        assert "cut off" in error
        assert not summary.complete
        assert container == "OGG" or abs(summary.lost_samples + len(part) - len(NOISE)) < 3


def test_a_streamed_flac_is_whole_or_says_that_it_is_not(tmp_path):
    soundfile.write(path := tmp_path / "a.flac", NOISE, RATE)
    data = bytearray(path.read_bytes())
    data[22:26] = bytes(4)  # its count of samples
    path.write_bytes(data)
    samples, summary, error = outcome(AudioFile(path=path))
    assert (len(samples), summary.complete, error) == (len(NOISE), True, None)
    path.write_bytes(data[:-20_000])
    assert "cut off" in outcome(AudioFile(path=path))[2]


@pytest.fixture(scope="module")
def sparse(tmp_path_factory):
    """One file for all cases, as the first reading of a hole takes longest."""
    (path := tmp_path_factory.mktemp("sparse") / "a.wav").touch()
    yield path
    path.unlink()


@pytest.mark.parametrize("size", [0x7FFFF000, 0x7FFFFFFF, 1 << 31, 0xFFFFFFFF, 0, 4096])
def test_a_wav_runs_on_past_its_stated_length_and_past_4_gib(sparse, size):
    count, last = (1 << 27) + 1000, np.arange(16, dtype="<i2")
    with sparse.open("r+b") as file:
        file.write(wav(b"", 16, 16, size))
        file.seek(44 + 32 * (count - 1))
        file.write(last.tobytes())
    samples, summary, error = outcome(AudioFile(path=sparse, offset_s=count // RATE))
    assert (len(samples), summary.complete, error) == (count % RATE, True, None)
    np.testing.assert_array_equal(samples[-1], last / 2**15)


def test_a_piped_wav_runs_on_past_2_gib(tmp_path):
    command = [*RTFIELD, "record", "-", "--out", tmp_path / "end.wav", "--json", "--offset", "2100"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        child.stdin.write(wav(b"", 32, 32, 0x7FFFF000))
        for _ in range(2101):
            child.stdin.write(bytes(128 * RATE))
        (summary,) = json_lines(child.communicate()[0])
    assert (summary["signal_seconds"], summary["complete"]) == (1, True)


@pytest.mark.parametrize("size", [0, 600, 0x7FFFF000, 0xFFFFFFFF])
def test_a_pipe_runs_on_past_a_stated_length(tmp_path, size):
    values = (NOISE * 2**15).astype("<i2")
    (path := tmp_path / "a.wav").write_bytes(wav(values.tobytes(), 3, 16, size))
    samples, summary, _ = outcome(piped(path))
    np.testing.assert_array_equal(samples, values / 2**15)
    assert summary.complete


@pytest.mark.parametrize("following", [b"LIST\4\0\0\0INFO" * 9, wav(bytes(6000), 3, 16)])
def test_what_follows_the_samples_is_no_signal_and_a_second_recording_is_named(tmp_path, following):
    (path := tmp_path / "a.wav").write_bytes(wav(bytes(6 * 500), 3, 16) + following)
    for block in (AudioFile(path=path), piped(path)):
        samples, summary, _ = outcome(block)
        assert len(samples) == 500
        assert summary.complete == following.startswith(b"LIST") == (not summary.warnings)


@pytest.mark.parametrize("stored", ["low", "low, unsigned top", "low, from 16 bits", "high"])
def test_24_bits_in_32(tmp_path, stored):
    values = (NOISE * 2**23).astype("<i4") & (-256 if "16" in stored else -1)
    held = {"high": values << 8, "low, unsigned top": values & 0xFFFFFF}.get(stored, values)
    (path := tmp_path / "a.wav").write_bytes(wav(held.tobytes(), 3, 24, width=4))
    for block in (AudioFile(path=path), piped(path)):
        np.testing.assert_array_equal(outcome(block)[0], values / 2**23)


def test_the_command_says_nothing_lost_only_of_a_whole_file(tmp_path):
    np.savetxt(array := tmp_path / "a.csv", ring(3, 0.05))
    soundfile.write(path := tmp_path / "a.ogg", NOISE, RATE)
    assert "nothing lost" in rtfield("locate", path, "--array", array).stdout
    os.truncate(path, path.stat().st_size - 5000)
    assert "incomplete" in rtfield("locate", path, "--array", array, status=2).stdout


@pytest.mark.parametrize("between", [b"", b"LIST\x40\0\0\0" + bytes(64)], ids=["bare", "note"])
@pytest.mark.parametrize(
    ("container", "subtype"),
    [
        *COMPRESSED,
        *((name, "PCM_24") for name in ("WAV", "RF64", "W64", "AIFF", "CAF", "AU")),
        *((name, "PCM_16") for name in ("IRCAM", "PAF", "VOC")),
        ("AU", "ULAW"),
        ("CAF", "ALAC_16"),
        ("MP3", "MPEG_LAYER_III"),
    ],
)
def test_of_joined_recordings_the_first_is_read_and_the_rest_named(
    tmp_path, container, subtype, between
):
    values = NOISE[:, :2] if container in ("MP3", "VOC") else NOISE
    soundfile.write(path := tmp_path / "a", values, RATE, subtype, format=container)
    whole, summary, _ = outcome(AudioFile(path=path))
    assert summary.complete
    one = path.read_bytes()
    path.write_bytes(one + between * (container in ("WAV", "RF64", "OGG", "FLAC")) + one)
    for block in [AudioFile(path=path), *([RawPcm(path=path)] if subtype == "PCM_24" else [])]:
        samples, summary, error = outcome(block)
        np.testing.assert_allclose(samples, whole, atol=1e-6)
        assert (summary.complete, error) == (False, None)
        assert "several recordings" in str(summary.warnings)


@pytest.mark.parametrize("size", [0xFFFFFFFF, 600, 9000])
def test_a_join_is_found_whatever_length_the_first_header_states(tmp_path, size):
    values = (NOISE[:1000] * 2**15).astype("<i2")
    (path := tmp_path / "a.wav").write_bytes(2 * wav(values.tobytes(), 3, 16, size))
    for block in (AudioFile(path=path), RawPcm(path=path)):
        samples, summary, _ = outcome(block)
        np.testing.assert_array_equal(samples, values / 2**15)
        assert "several recordings" in str(summary.warnings)
        assert not summary.complete


def test_a_header_kept_in_flacs_metadata_is_no_second_recording(tmp_path):
    soundfile.write(path := tmp_path / "a.flac", NOISE, RATE)
    data, kept = path.read_bytes(), b"riff" + wav(b"", 3, 16)
    path.write_bytes(data[:42] + b"\2" + len(kept).to_bytes(3) + kept + data[42:])
    samples, summary, error = outcome(AudioFile(path=path))
    assert (len(samples), summary.complete, error) == (len(NOISE), True, None)


@pytest.mark.parametrize("harm", ["zeros", "one bit", "page missing", "page twice"])
@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_a_damaged_ogg_is_used_up_to_the_damage(tmp_path, subtype, harm):
    soundfile.write(path := tmp_path / "a.ogg", np.tile(NOISE, (3, 1)), RATE, subtype)
    whole, data = outcome(AudioFile(path=path))[0], path.read_bytes()
    at = data.index(b"OggS", len(data) // 2)
    end = data.index(b"OggS", at + 1)
    page = data[at:end]
    harmed = {
        "zeros": bytes(len(page)),
        "one bit": page[:-1] + bytes([page[-1] ^ 1]),
        "page missing": b"",
        "page twice": 2 * page,
    }
    path.write_bytes(data[:at] + harmed[harm] + data[end:])
    part, summary, error = outcome(AudioFile(path=path))
    assert len(whole) / 3 < len(part) == len(whole) - summary.lost_samples
    np.testing.assert_allclose(part, whole[: len(part)], atol=1e-4)
    assert "damaged after" in error
    assert not summary.complete


def test_a_cut_voc_is_refused(tmp_path):
    soundfile.write(path := tmp_path / "a.voc", NOISE[:, :2], RATE)
    os.truncate(path, path.stat().st_size // 2)
    with pytest.raises(InputError, match="cut off"):
        source_frames(AudioFile(path=path))
