"""A sink that any program can subscribe to."""

from rtfield.flow import Block, Frame, setting
from rtfield.flow.transport.publisher import Publisher


class Publish(Block):
    """Publish any stream on a ZeroMQ PUB socket, as one msgpack map for each frame."""

    address: str = setting("tcp://127.0.0.1:5556", "where subscribers connect")

    fixed_settings = ("address",)

    _publisher = None

    def start(self) -> None:
        """Bind."""
        self._publisher = Publisher(self.address, patient=not self.paced)

    def process(self, frame: Frame) -> None:
        """Send a frame to whoever is there."""
        assert self._publisher is not None
        self._publisher.send(frame)

    def close(self) -> None:
        """Say that the stream has ended."""
        if self._publisher is not None:
            self._publisher.close()
