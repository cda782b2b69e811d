"""The two ways in which a job can fail."""

NEEDS_WSL = "rtfield runs on Linux and macOS; on Windows, install it within WSL (wsl --install)"


class InputError(ValueError):
    """A file, setting or graph is at fault. The message names the thing, the cause and the cure."""


class RunError(RuntimeError):
    """A block failed while the graph ran."""
