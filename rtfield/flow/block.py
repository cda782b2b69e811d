"""Blocks: typed settings, ports taken from annotations, and one method."""

import dataclasses
import difflib
import inspect
import logging
import math
import os
import typing
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, dataclass_transform

import msgspec
import numpy as np

from .._types import per_class
from ..errors import InputError
from .frames.base import Frame

REQUIRED: Any = dataclasses.MISSING


@dataclasses.dataclass(frozen=True)
class Setting:
    """One of a block's settings. A `file` in a graph file is found relative to that file."""

    default: Any
    help: str = ""
    file: bool = False
    above: float | None = None
    least: float | None = None
    most: float | None = None
    type: Any = Any

    @property
    def choices(self) -> tuple[str, ...]:
        """The allowed words if its type is a `Literal`, optional or not; otherwise empty."""
        kinds = [self.type]
        if typing.get_origin(self.type) is typing.Union:
            kinds = [kind for kind in typing.get_args(self.type) if kind is not type(None)]
        if any(typing.get_origin(kind) is not Literal for kind in kinds):
            return ()
        return tuple(str(word) for kind in kinds for word in typing.get_args(kind))


def setting(
    default: Any,
    help: str,
    *,
    file: bool = False,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
) -> Any:
    """Declare a block's setting, with help and bounds.

    Args:
        default: The default value, or `REQUIRED`.
        help: One line for the block reference and for errors.
        file: Whether it names a file. In a graph file, that is relative to the graph file.
        above: An exclusive lower bound for a number, or for each number of a list.
        least: An inclusive lower bound.
        most: An inclusive upper bound.
    """
    return Setting(default, help, file, above, least, most)


@dataclasses.dataclass(frozen=True)
class Ports:
    """The frame types that a block takes, by argument name, and the one that it gives."""

    inputs: dict[str, type[Frame]]
    output: type[Frame] | None
    sequences: frozenset[str]
    """The inputs that are given as sequences of frames, and may be left unconnected."""
    feedback: type[Frame] | None
    rest: str | None = None
    """The last input, if it is written `*name` and so takes any number of streams."""

    def names(self, count: int) -> list[str]:
        """The port names for `count` streams. `*name` gives `name`, `name 2` and so on."""
        more = range(2, count - len(self.inputs) + 2) if self.rest else ()
        return [*self.inputs, *(f"{self.rest} {number}" for number in more)]

    def kinds(self, count: int) -> list[type[Frame]]:
        """The frame type of each of `count` streams."""
        kinds = list(self.inputs.values())
        return (kinds + kinds[-1:] * count)[:count]


@dataclass_transform(kw_only_default=True, eq_default=False)
class _Configured:
    def __init__(self, **settings: Any) -> None:
        for name, value in check_settings(type(self), settings).items():
            setattr(self, name, value)


class Block(_Configured):
    """A step of a graph. Its annotated fields are its settings.

    The arguments of `process` are its inputs and the result is its output: a frame, `None`, or
    an iterator of frames, in which `None` is a heartbeat during long work. A source has no
    inputs, and a sink no output. With several inputs the first sets the pace, and each other
    gives its latest frame that is no later. An input typed as a `Sequence` gives instead all its
    new frames up to the first's end; live, it is not waited for.

    A last argument `*streams` takes any number of inputs, as equals. The block is called for each
    time that any has, with `None` for those that lack it; samples are cut to the same span.

    A method `feedback(frame)` is an input that may close a loop. It is given its frames between
    the calls of `process`, and its stream's end is not waited for.
    """

    budget_ms: float | None = setting(None, "time allowed for a frame's wait and work", above=0)
    policy: Literal["warn", "drop", "degrade", "stop"] = setting("warn", "what a live overrun does")
    queue_ms: float = setting(500.0, "live, how long a frame may queue before it is lost", least=0)

    rehearses: ClassVar[bool] = False
    """Whether `process` may be warmed up on made-up frames. The block is restarted afterwards."""
    restartable: ClassVar[bool] = True
    """Whether a new instance can carry on after a crash."""
    by_band: ClassVar[bool] = False
    """Whether it treats each band alone, so that a graph's shards may each have a copy."""
    in_step: ClassVar[bool] = False
    """Whether its inputs must all have the same time, or span of samples. The rest is dropped."""
    fixed_settings: ClassVar[tuple[str, ...]] = ()
    """Settings that only `start` reads, so that they cannot change during a run."""
    _live_settings: ClassVar[tuple[str, ...]] = ()
    """The settings of a source that can change during a run. Its `prepare` is then called."""
    lookahead_s: ClassVar[float] = 0.0
    """In a replay, how far past the first input its `Sequence` inputs reach."""
    longest_step_s: ClassVar[float] = 0.0
    """Seconds that one call may take before it counts as hung, if the usual 3 are too few."""
    degradations: ClassVar[int] = 0
    """How many steps of quality the block can give up; `degradation` is the current one."""
    _own_clocks: ClassVar[bool] = False
    """Whether its `*streams` share no clock, and come a frame at a time. Its end ends the run."""

    live = False
    """Whether a source runs on a clock of its own, and so cannot be made to wait."""
    degradation = 0
    spoiled_samples = 0
    """The number of samples that a source gave and later found invalid. They count as lost."""
    length_s = 0.0
    """A source's length in seconds, if `start` can tell; otherwise 0."""
    patience_s = 0.0
    """How long a source waits, after each frame, for `feedback` of that time or later."""
    paced = False
    """Whether the run is live, where a source should give small frames."""
    deadline_s = 0.1
    """Live, how long an input of `*streams` is waited for once another has a frame."""
    what_changed = frozenset[str]()
    """In `prepare`, the names of the settings or fixed fields that changed; at first, none."""

    if typing.TYPE_CHECKING:
        process: ClassVar[Callable[..., Any]]
        prepare: ClassVar[Callable[..., None]]
        feedback: ClassVar[Callable[..., None]]
    else:

        def prepare(self, *frames: Frame) -> None:
            """Set up: before the first frames, and when fixed fields or settings change."""

    def start(self) -> None:
        """Open what the block needs, in the thread and process where it will run."""

    def rehearsal(self) -> Iterable[Frame]:
        """A source's made-up frames, to warm every kernel before a live stream opens."""
        return ()

    def finish(self) -> Iterable[Frame | None] | None:
        """The stream has ended: give any last frames."""
        return None

    def close(self) -> None:
        """Release what `start` opened, however the run ended."""

    def gauges(self) -> dict[str, Any]:
        """Return status values by name: numbers, text or lists. Read four times a second."""
        return {}

    @property
    def pinned(self) -> bool:
        """Whether it holds something of the caller's process, and so cannot be placed elsewhere."""
        return False

    def warn(self, message: str) -> None:
        """Show the user a warning, and add it to the run's summary."""
        self._notify(message)

    def warn_of_loss(self, message: str) -> None:
        """Warn of lost data that the counters cannot show. The run is then not `complete`."""
        self._note_loss()
        self.warn(message)

    def _note_loss(self) -> None:
        """Mark the run incomplete. The block's node replaces this method."""

    def _succeed(self, gauges: dict[str, Any], restarts: int) -> None:
        """Take over from a failed instance, given its last gauges. Called before `start`."""

    def _next_need(self, time: float, onward: Callable[[float], float]) -> float:
        """Return the stream time, from `time` on, that the input must reach to give a result.

        `onward` answers the same for the blocks downstream. A live source calls this from its own
        thread, to decide how many samples to join into one frame.
        """
        return time

    def _gathers(self) -> bool:
        """Whether this source's samples may be joined into larger frames."""
        return False

    def _files_written(self) -> list[Path]:
        """The files that the block will create or overwrite."""
        return []

    def _files_read(self) -> list[str | Path]:
        """The files that its settings name and it does not write. `NAME[PART]` reads `NAME`."""
        values = (getattr(self, n) for n, spec in settings_of(type(self)).items() if spec.file)
        names = [n for v in values for n in (v if isinstance(v, list) else [v]) if type(n) is str]
        names += [name.rpartition("[")[0] for name in names if name.endswith("]")]
        return [name for name in names if Path(name) not in self._files_written()]

    def _notify(self, message: str) -> None:
        logging.getLogger("rtfield").warning("%s", message)

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting as plain data."""
        return {name: plain(getattr(self, name)) for name in settings_of(type(self))}

    def __repr__(self) -> str:
        known = settings_of(type(self))
        changed = (f"{k}={v!r}" for k, v in self.settings.items() if v != plain(known[k].default))
        return f"{type(self).__name__}({', '.join(changed)})"


@per_class
def settings_of(kind: type) -> dict[str, Setting]:
    """A block's settings, its own before those that every block has."""
    found: dict[str, Setting] = {}
    for name, hint in typing.get_type_hints(kind, include_extras=True).items():
        if name.startswith("_") or typing.get_origin(hint) is ClassVar:
            continue
        declared = [vars(base)[name] for base in kind.__mro__ if name in vars(base)]
        described = next((d for d in declared if isinstance(d, Setting)), Setting(REQUIRED))
        bare = declared and not isinstance(declared[0], Setting)
        found[name] = dataclasses.replace(
            described, type=hint, default=declared[0] if bare else described.default
        )
    return dict(sorted(found.items(), key=lambda item: item[0] in Block.__annotations__))


def check_settings(kind: type, given: dict[str, Any]) -> dict[str, Any]:
    """All of a block's settings, typed, with defaults for those not given."""
    known = settings_of(kind)
    for name in given.keys() - known.keys():
        raise InputError(f"there is no setting {name!r}; {nearest(name, known)}")
    values = {}
    for name, spec in known.items():
        value = given.get(name, spec.default)
        if value is REQUIRED:
            raise InputError(
                f"the setting {name!r} is missing" + f" ({spec.help})" * bool(spec.help)
            )
        try:
            values[name] = msgspec.convert(plain(value), spec.type)
        except (msgspec.ValidationError, TypeError) as error:
            choices = spec.choices
            reason = nearest(str(value), choices) if choices else str(error).replace("`", "")
            raise InputError(
                f"{name} cannot be {value!r}; {reason[:1].lower()}{reason[1:]}"
            ) from None
        _check_bounds(name, values[name], spec)
    return values


def _check_bounds(name: str, value: Any, spec: Setting) -> None:
    if isinstance(value, tuple | list):
        for part in value:
            _check_bounds(name, part, spec)
    elif isinstance(value, int | float):
        for broken, need in (
            (isinstance(value, float) and not math.isfinite(value), "a finite number"),
            (spec.above is not None and value <= spec.above, f"above {spec.above or 0:.10g}"),
            (spec.least is not None and value < spec.least, f"at least {spec.least or 0:.10g}"),
            (spec.most is not None and value > spec.most, f"at most {spec.most or 0:.10g}"),
        ):
            if broken:
                raise InputError(f"{name} must be {need}, not {value}")


def plain(value: Any) -> Any:
    """Convert a value to plain data: paths to text, arrays to lists and records to dicts."""

    def other(item: Any) -> Any:
        if isinstance(item, os.PathLike):
            return os.fspath(item)
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise TypeError(f"a setting is plain data, not {type(item).__name__}")

    return value if value is REQUIRED else msgspec.to_builtins(value, enc_hook=other)


@per_class
def ports_of(kind: type[Block]) -> Ports:
    """Read a block's ports from the annotations of `process`."""
    if not hasattr(kind, "process"):
        raise InputError(f"{kind.__name__} has no process method")
    hints = typing.get_type_hints(kind.process)
    inputs, rest = {}, None
    for name, parameter in list(inspect.signature(kind.process).parameters.items())[1:]:
        rest = name if parameter.kind is parameter.VAR_POSITIONAL else rest
        if (frame_type := _frame_type(hints.get(name))) is None:
            raise InputError(f"annotate {name!r} of {kind.__name__}.process with a frame type")
        inputs[name] = frame_type
    output = _frame_type(hints.get("return"))
    if "return" not in hints or not (inputs or output):
        raise InputError(f"annotate what {kind.__name__}.process returns: a frame type, or None")
    sequences = frozenset(
        name for name in list(inputs)[1:] if typing.get_origin(hints[name]) is Sequence
    )
    fed = typing.get_type_hints(kind.feedback) if hasattr(kind, "feedback") else {}
    if rest and (sequences or rest != list(inputs)[-1]):
        raise InputError(f"*{rest} of {kind.__name__}.process must come last, with no Sequence")
    back = next(filter(None, map(_frame_type, fed.values())), None)
    return Ports(inputs, output, sequences, back, rest)


def _frame_type(hint: Any) -> type[Frame] | None:
    if isinstance(hint, type) and issubclass(hint, Frame):
        return hint
    parts = (
        typing.get_args(hint)[:1] if typing.get_origin(hint) is Annotated else typing.get_args(hint)
    )
    return next(filter(None, map(_frame_type, parts)), None)


def nearest(wrong: str, choices: Iterable[str]) -> str:
    """Return the hint for an unknown name: "did you mean ...?", or else the choices."""
    names = list(choices)
    close = difflib.get_close_matches(wrong.lower(), names, n=1, cutoff=0.55)
    close = close or [name for name in names if wrong and name.startswith(wrong.lower())]
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names) or 'none'}"
