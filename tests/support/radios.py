"""Stand-ins for a GNU Radio sink and a Heimdall server, built from their formats' descriptions."""

import contextlib
import itertools
import math
import queue
import socket
import struct
import threading
import time

import numpy as np
import zmq

from rtfield.array import SPEED_OF_LIGHT, Emitter, Scene

from .helpers import ring

ANTENNAS = ring(4, 0.15)
RATE = 100_000


def signal(azimuth_deg, carrier_hz, count):
    emitters = [Emitter(azimuth_deg=azimuth_deg, elevation_deg=30)]
    scene = Scene(ANTENNAS, emitters, RATE, speed=SPEED_OF_LIGHT, carrier_hz=carrier_hz, noise=1e-3)
    return scene.read(count).astype("<c8")


def tagged(first, data, tags=()):
    """`tags` are (index, name, number)."""
    parts = [struct.pack("<HBQQ", 0x5FF0, 1, first, len(tags))]
    for index, name, value in tags:
        parts += [struct.pack("<Q", index), struct.pack(">BH", 2, len(name)), name.encode()]
        parts += [struct.pack(">Bd", 4, value), b"\1"]
    return b"".join(parts) + data.tobytes()


@contextlib.contextmanager
def sink(kind, messages):
    """Sends the messages, 5 ms apart, once a receiver is there. Gives its address."""
    with zmq.Context() as context, context.socket(kind) as line:
        line.linger, left = 0, threading.Event()
        port = line.bind_to_random_port("tcp://127.0.0.1")

        def ready(event):
            while not (left.is_set() or line.poll(20, event)):
                pass
            return not left.is_set()

        def send():
            if kind == zmq.XPUB and ready(zmq.POLLIN):
                line.recv()
            for message in messages:
                if kind == zmq.REP and ready(zmq.POLLIN):
                    assert len(line.recv()) == 4
                with contextlib.suppress(zmq.Again):
                    if ready(zmq.POLLOUT):
                        parts = message if isinstance(message, list) else [message]
                        line.send_multipart(parts, zmq.NOBLOCK)
                        time.sleep(0.005)

        thread = threading.Thread(target=send)
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{port}"
        finally:
            left.set()
            thread.join()


def heimdall_frame(index, data, carrier_hz=433e6, kind=0, synced=1, overdrive=0, time_s=0):
    header = bytearray(1024)
    fields = {0: 0x2BF7B95A, 4: kind, 28: data.shape[1], 64: len(data), 84: index, 100: 32}
    for at, value in (fields | {104: overdrive, 236: 1, 240: synced, 1020: 7}).items():
        struct.pack_into("<I", header, at, value)
    for at, value in {
        40: int(carrier_hz),
        48: 24 * RATE,
        56: RATE,
        72: round(1000 * time_s),
    }.items():
        struct.pack_into("<Q", header, at, value)
    return bytes(header) + np.ascontiguousarray(data.T, "<c8").tobytes()


@contextlib.contextmanager
def heimdall(*sessions):
    """Gives each client in turn one list of frames, and then hangs up."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)

        def serve():
            for frames in sessions:
                with server.accept()[0] as client:
                    for number, frame in enumerate(frames):
                        assert client.recv(1024) == (b"IQDownload" if number else b"streaming")
                        client.sendall(frame)
                    client.recv(1024)

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield f"127.0.0.1:{server.getsockname()[1]}"
        finally:
            thread.join()


class Heimdall(contextlib.ExitStack):
    """Runs on a clock, as the real server does, and dies if its client leaves while it sends.

    It holds two frames for the next requests, however old they get, and drops the rest. After
    `burst_after` frames come `BURST` short ones of its calibration. Its clock is `clock_s` off.

    Its control port is the next, and gives this `reply`, or none. A retune takes effect if it
    `obeys`, and then as in the real one: after the reply, and followed by a calibration. The
    emitter is at 200° on 433 MHz, and at 70° on any other frequency.
    """

    LENGTH, BURST = 20_000, 12

    def __init__(self, burst_after=None, clock_s=0, reply=b"FNSD", obeys=True):
        super().__init__()
        self._server, self._control = map(self.enter_context, _neighbouring_ports())
        self.reply, self._obeys, self.commands, self._wanted_hz = reply, obeys, [], 433e6
        self.address, self.farewells = f"127.0.0.1:{self._server.getsockname()[1]}", []
        self._burst_after, self._clock_s, self._sent = burst_after, clock_s, 0
        self._data, self._over = signal(200, 433e6, self.LENGTH), threading.Event()
        self._held = queue.Queue(2)
        for index in range(2):
            self._held.put(heimdall_frame(index, self._data, time_s=time.time() + clock_s - 60))
        for work in (self._acquire, self._serve, self._obey):
            (thread := threading.Thread(target=work)).start()
            self.callback(thread.join)
        self.callback(self._over.set)

    def _acquire(self):
        due, short, carrier_hz, data, settling = time.time(), 0, 433e6, self._data, 0
        for index in itertools.count(300):
            calibrating = self._sent >= (self._burst_after or math.inf) and short < self.BURST
            short, settling = short + calibrating, max(settling - 1, 0)
            calibrating |= settling > 0
            due += self.LENGTH / RATE / (4 if calibrating else 1)
            if self._over.wait(max(due - time.time(), 0)):
                return
            kind, count = ((1, 0), (3, 1024))[short > 4] if calibrating else (0, self.LENGTH)
            part = data[:count]
            if carrier_hz != self._wanted_hz:  # this frame has the new label on the old samples
                carrier_hz, settling = self._wanted_hz, 3
                data = signal(200 if carrier_hz == 433e6 else 70, carrier_hz, self.LENGTH)
            frame = heimdall_frame(index, part, carrier_hz, kind, time_s=due + self._clock_s)
            with contextlib.suppress(queue.Full):
                self._held.put_nowait(frame)

    def _serve(self):
        while not self._over.is_set():
            with contextlib.suppress(TimeoutError), self._server.accept()[0] as client:
                request = client.recv(1024)
                try:
                    while request in (b"streaming", b"IQDownload"):
                        frame, self._sent = self._held.get(timeout=5), self._sent + 1
                        client.sendall(frame[:1024])
                        client.sendall(frame[1024:])
                        request = client.recv(1024)
                except ConnectionError:
                    self._server.close()
                    return
                self.farewells.append(request)

    def _obey(self):
        while not self._over.is_set():
            with contextlib.suppress(OSError), self._control.accept()[0] as client:
                while message := client.recv(128):
                    assert len(message) == 128
                    self.commands.append(struct.unpack_from("<4sQ", message))
                    if message.startswith(b"EXIT"):
                        break
                    if self.reply:
                        client.sendall(self.reply + bytes(124))
                    if self.reply == b"FNSD" and self._obeys and message.startswith(b"FREQ"):
                        self._wanted_hz = self.commands[-1][1]


def _neighbouring_ports():
    while True:
        first = socket.create_server(("127.0.0.1", 0))
        try:
            second = socket.create_server(("127.0.0.1", first.getsockname()[1] + 1))
        except (OSError, OverflowError):
            first.close()
            continue
        for server in (first, second):
            server.settimeout(0.05)
        return first, second
