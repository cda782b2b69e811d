"""What all frames have in common."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self, dataclass_transform

from rtfield._types import is_ours, per_class

OWN_PREFIX = "own."


def fixed(default: Any = dataclasses.MISSING) -> Any:
    """Mark a field that holds for a whole stream: it travels once, and again when it changes."""
    return dataclasses.field(default=default, metadata={"fixed": True})


@dataclass_transform(kw_only_default=True, frozen_default=True, eq_default=False)
class _Typed:
    types: ClassVar[dict[str, Any]] = {}
    _wire_name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, eq=False)(cls)
        # One of the user's may share its name with one of ours, and must not take its place.
        taken = is_ours(_Typed.types.get(cls.__name__))
        cls._wire_name = OWN_PREFIX * taken + cls.__name__
        _Typed.types[cls._wire_name] = cls


class Frame(_Typed):
    """A read-only piece of a stream. Subclass it, with typed fields, for a new kind of data.

    `time` is its position in seconds of signal, and is that of the block's input if left out.
    The runtime fills in the rest: `seq` counts an edge's frames, `captured` is the
    `time.monotonic()` of its newest sample, `gap` says that something was lost just before it,
    and `degraded` that some block gave up quality to make it in time.
    """

    time: float = math.nan
    seq: int = 0
    captured: float = 0.0
    gap: bool = False
    degraded: bool = False

    @classmethod
    def following(cls, parent: "Frame", **values: Any) -> Self:
        """A frame with these values, and the parent's in every other field that they share."""
        inherited, defaults = _inheritance(cls, type(parent), *values)
        held = dict(zip(inherited, map(vars(parent).__getitem__, inherited), strict=True), **values)
        if defaults is None:
            return cls(**held)
        # This is what the constructor does, which is slow for a frozen class.
        vars(frame := object.__new__(cls)).update(defaults, **held)
        frame.__post_init__()
        return frame

    def __post_init__(self) -> None:
        """Check the fields."""

    @property
    def end(self) -> float:
        """The time at which a source has this frame complete."""
        return self.time

    @property
    def seconds(self) -> float:
        """How much signal it holds."""
        return 0.0

    def head(self, seconds: float) -> Self | None:
        """The part within its first `seconds`, if there is one."""
        return self if seconds > self.seconds / 2 else None

    def since(self, time: float) -> Self | None:
        """The part from `time` on, if there is one."""
        return self if self.time >= time else None

    def later(self, seconds: float) -> Self:
        """The same, moved on in stream time."""
        return dataclasses.replace(self, time=self.time + seconds)


@per_class
def _inheritance(
    child: type[Frame], parent: type[Frame], *given: str
) -> tuple[tuple[str, ...], dict[str, Any] | None]:
    """The parent's fields that are passed on, and the defaults, if they fill all the rest."""
    fields = {field.name: field for field in dataclasses.fields(child)}
    theirs = {field.name for field in dataclasses.fields(parent)}
    known = (theirs & fields.keys()) - {"seq", "gap"} | set(given)
    defaults = {name: field.default for name, field in fields.items() if name not in known}
    whole = known <= fields.keys() and all(v is not dataclasses.MISSING for v in defaults.values())
    return tuple(known - set(given)), defaults if whole else None
