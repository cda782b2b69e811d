import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst

from rtfield import Samples, Source, Sources
from rtfield.flow.transport import wire


def decode(parts, decoder=None):
    return (decoder or wire.Decoder()).decode(wire.unpack(parts[0]), parts[1:])


def message(frame):
    return wire.Encoder().encode(frame).parts(with_stream=True)


@given(
    npst.arrays(
        st.sampled_from(["<f4", ">f8", "<i2", "<c8"]),
        npst.array_shapes(min_dims=2, max_dims=2, min_side=0),
    ),
    st.booleans(),
)
def test_any_array_arrives_as_it_was_sent_and_read_only(data, transposed):
    data = data.T if transposed else data
    frame = decode(message(Samples(data=data, start=7, rate_hz=10.0)))
    np.testing.assert_array_equal(frame.data, data)
    assert (frame.start, frame.time) == (7, 0.7)
    with pytest.raises(ValueError, match="WRITEABLE"):
        frame.data.flags.writeable = True


def test_records_survive():
    source = Source(id=3, direction=(0.0, -1.0, 0.0), power=2.0, power_sigma=0.5)
    sent = Sources(sources=(source,), positions=np.eye(3), grid="sphere", wavelength_m=1.0)
    assert decode(message(sent)).sources == (source,)
    assert source.azimuth_deg == 270


def test_fixed_fields_make_a_new_stream_only_when_their_values_change():
    encoder = wire.Encoder()
    streams = [
        encoder.encode(
            Samples(data=np.ones((1, 3)), rate_hz=1.0, positions=scale * np.eye(3))
        ).stream
        for scale in (1, 1, 2)
    ]
    assert streams[0] is streams[1] is not streams[2]


def test_a_frame_without_its_description_is_refused():
    packet = wire.Encoder().encode(Samples(data=np.ones((1, 1)), rate_hz=1.0))
    with pytest.raises(wire.WireError, match="description"):
        decode(packet.parts(with_stream=False))


def test_objects_are_neither_sent_nor_read():
    with pytest.raises(wire.WireError, match="only numbers"):
        message(Samples(data=np.array([[object()]]), rate_hz=1.0))
    header, *buffers = message(Samples(data=np.ones((1, 1)), rate_hz=1.0))
    with pytest.raises(wire.WireError, match="cannot be read"):
        decode([header.replace(b"<f8", b"|O8"), *buffers])


def test_another_version_is_named():
    with pytest.raises(wire.WireError, match="version 2"):
        wire.unpack(wire.pack({"v": 2}))


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_header_gives_a_frame_or_a_wire_error(edits):
    header, *buffers = message(Samples(data=np.ones((2, 3)), rate_hz=1.0, positions=np.eye(3)))
    damaged = bytearray(header)
    for place, byte in edits:
        damaged[place % len(damaged)] = byte
    with contextlib.suppress(wire.WireError):
        assert isinstance(decode([bytes(damaged), *buffers]).data, np.ndarray)


def test_a_following_frame_has_its_own_fields_and_no_others():
    parent = Samples(data=np.ones((2, 3)), start=5, rate_hz=10.0, positions=np.eye(3), seq=4)
    wanted = vars(Sources(time=0.5, sources=(), positions=parent.positions, speed=parent.speed))
    assert vars(Sources.following(parent, sources=())) == wanted
    vars(parent)["cached"] = 1  # as a `cached_property` does
    assert vars(Sources.following(parent, sources=())) == wanted
    with pytest.raises(TypeError, match="sources"):
        Sources.following(parent)
    with pytest.raises(TypeError, match="data"):
        Sources.following(parent, sources=(), data=parent.data)
