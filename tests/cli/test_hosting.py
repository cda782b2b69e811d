"""Starting on any machine, living in another program, and refusing the absurd at once."""

import gc
import gzip
import io
import os
import subprocess
import sys
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
import zstandard
from astropy.io import fits
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.writer import CompressionType, Writer

import rtfield as package
from rtfield import Block, Frame, Graph, InputError, Samples, blocks, hardware
from rtfield.array import Emitter
from rtfield.flow.transport import wire
from rtfield.testing import chunked, run_block
from tests.support.helpers import (
    frames_of,
    joined,
    record,
    ring,
    rtfield,
    simulating,
    source_frames,
)


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)


def test_a_users_frame_may_have_the_name_of_one_of_ours(monkeypatch):
    monkeypatch.setitem(Frame.types, "own.Image", None)

    class Image(Frame):
        width: int

    class Mine(Block):
        def process(self, samples: Samples) -> Image:
            return Image(width=3)

    ours = package.Image(
        data=np.ones(4),
        grid="circle:4",
        method="das",
        positions=ring(3, 1),
        frequencies_hz=np.ones(1),
    )
    for frame in (ours, Image(width=3)):
        header, *buffers = wire.Encoder().encode(frame).parts(with_stream=True)
        header = wire.unpack(header)
        for name in (header["type"], "Image"):  # the first release sent both under the bare name
            assert type(wire.Decoder().decode(header | {"type": name}, buffers)) is type(frame)
    assert run_block(Mine(), chunked(np.ones((4, 2)), 9))[0].width == 3


@pytest.mark.parametrize("realtime", [False, True])
def test_a_run_leaves_the_garbage_collector_as_it_found_it(realtime):
    before = gc.get_freeze_count()
    frames_of(simulating("ps-eye", [{}], seconds=0.2), realtime=realtime)
    assert gc.get_freeze_count() <= before
    gc.freeze()
    try:
        frozen = gc.get_freeze_count()
        frames_of(simulating("ps-eye", [{}], seconds=0.2), realtime=realtime)
        assert 0.9 * frozen < gc.get_freeze_count() <= frozen
    finally:
        gc.unfreeze()


def test_kernels_compile_where_nothing_can_be_cached(tmp_path):
    """A file in place of each folder stops even root from writing there."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "mine.py").write_text(
        "from rtfield._numba.jit import kernel\ntwice = kernel(lambda x: 2 * x)"
    )
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "__pycache__"))
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | nowhere
    code = "import mine, rtfield.array.spectral.fpca as f, numpy as n\n"
    code += "print(mine.twice(2), f._counts(n.ones((1, 2)), n.ones(1)))"
    done = python(code, cwd=tmp_path, env=environment)
    assert done.stdout == "4 [1]\n"
    assert "set NUMBA_CACHE_DIR" in done.stderr


def test_on_windows_it_asks_for_wsl_at_once():
    done = python("import sys; from rtfield.__main__ import main; sys.platform = 'win32'; main()")
    assert (done.returncode, "WSL" in done.stderr) == (2, True)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extremes")
    record(folder, ring(4, 0.05), [Emitter()], seconds=0.5)
    np.save(folder / "x.npy", np.random.default_rng(0).normal(size=(40_000, 4)))
    (folder / "r.csv").write_text("x,y,value\n0,0,1\n1,0,2\n0,1,4\n")
    return folder


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("locate scene.wav --duration inf", 0),
        ("locate scene.wav --duration 1e308", 0),
        ("locate scene.wav --offset 1e308", 2),
        ("locate scene.wav --speed 1e-300", 2),
        ("locate scene.wav --grid plane:-1e300,1e300,-1,1,1,9,9", 2),
        ("locate scene.wav --grid plane:-1,1,-1,1,1e300,9,9", 2),
        ("locate scene.wav --set covariance.window_s=1e308", 2),
        ("locate scene.wav --set fpca.levels=99999999999999999999999", 0),
        ("locate scene.wav --band 1001 1002 --set stft.size=512", 2),
        ("locate x.npy --sample-rate 1e-3", 0),
        ("map r.csv --set map.radius=1e-300", 2),
        ("map r.csv --set map.mean=1e308", 2),
        ("map r.csv --method modes --thresholds 1e-300", 2),
    ],
)
def test_extreme_numbers_work_or_are_refused(files, command, status):
    array = ["--array", "array.csv"] * command.startswith("locate")
    assert "Error" not in rtfield(*command.split(), *array, cwd=files, status=status).stderr


ZEROS = bytes(1 << 20)


def zipped(path, name, head=b"", **small):
    """With 200 MB of zeros as `name`."""
    if small:
        np.savez(path, **small)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open(name, "w") as member,
    ):
        for part in (head, *[ZEROS] * 200):
            member.write(part)
    return path


def gzipped(path, head):
    """With 2 GB of zeros."""
    path.write_bytes(gzip.compress(head) + gzip.compress(ZEROS) * 2048)
    return path


def mcap_with(path, stated):
    run_block(blocks.Record(path=path), chunked(np.ones((4, 2)), 9))
    chunk = records.Chunk(
        compression="zstd", data=zstandard.compress(ZEROS) * 4096, message_end_time=0,
        message_start_time=0, uncompressed_crc=0, uncompressed_size=stated,
    )  # fmt: skip
    chunk.write(builder := RecordBuilder())
    data = path.read_bytes()
    at = data.index(b"\x04", data.index(b"version") + 12)  # the channel, after our metadata
    path.write_bytes(data[:at] + builder.end() + data[at:])
    return hardware.McapFile(path=path)


def weights(folder):
    np.lib.format.write_array_header_1_0(
        head := io.BytesIO(), {"descr": "|i1", "fortran_order": False, "shape": (200 << 18, 4)}
    )
    small = {"covariance": np.eye(4), "frequency": 1e6, "snapshots": 9}
    return hardware.CovarianceFile(
        path=zipped(folder / "a.npz", "weights.npy", head.getvalue(), **small), array=ring(4, 1)
    )


def events(folder):
    header = fits.BinTableHDU.from_columns([fits.Column(n, "E") for n in ("TIME", "X")]).header
    header["NAXIS2"] = 1 << 28
    head = (fits.PrimaryHDU().header.tostring() + header.tostring()).encode()
    return hardware.EventsFile(path=gzipped(folder / "a.fits.gz", head), psf_width=2)


def archive(folder):
    member = tarfile.TarInfo("a.sigmf-meta")
    member.size = 1 << 31
    return hardware.SigmfFile(path=gzipped(folder / "a.sigmf.gz", member.tobuf()))


def matlab(folder):
    scipy.io.savemat(folder / "a.mat", {"x": np.zeros((20 << 20, 4), "i1")}, do_compression=True)
    return hardware.MatFile(path=folder / "a.mat", rate_hz=9)


BOMBS = {
    "mcap": lambda folder: mcap_with(folder / "a.mcap", 1 << 32),
    "mcap that understates": lambda folder: mcap_with(folder / "a.mcap", 1 << 20),
    "weights": weights,
    "events": events,
    "sigmf": archive,
    "matlab": matlab,
    "workbook": lambda folder: hardware.ReadingsFile(path=zipped(folder / "a.xlsx", "xl/a.xml")),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_small_file_that_unpacks_to_gigabytes_is_refused_unread(tmp_path, name):
    block = BOMBS[name](tmp_path)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="no frames" if "under" in name else "unpacks to"):
            source_frames(block)
        assert tracemalloc.get_traced_memory()[1] < 300 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("compression", [CompressionType.ZSTD, CompressionType.LZ4])
def test_a_recording_that_another_tool_has_compressed_opens(tmp_path, compression):
    from mcap.reader import make_reader

    frames = chunked(np.arange(600.0).reshape(-1, 2), 100, 50)
    run_block(blocks.Record(path=tmp_path / "a.mcap"), frames)
    with (tmp_path / "a.mcap").open("rb") as source, (tmp_path / "b.mcap").open("wb") as target:
        writer = Writer(target, compression=compression, chunk_size=2000)
        writer.start()
        writer.add_metadata("rtfield", {"version": "1"})
        channel = writer.register_channel("Samples", "msgpack", schema_id=0)
        for *_, message in make_reader(source).iter_messages():
            writer.add_message(channel, message.log_time, message.data, message.log_time)
        writer.finish()
    graph = Graph()
    graph.add("input", hardware.McapFile(path=tmp_path / "b.mcap"))
    np.testing.assert_array_equal(joined(frames_of(graph)), joined(frames))
