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
        # A user's type may share a built-in type's name, and must not replace it on the wire.
        taken = is_ours(_Typed.types.get(cls.__name__))
        cls._wire_name = OWN_PREFIX * taken + cls.__name__
        _Typed.types[cls._wire_name] = cls


class Frame(_Typed):
    """A read-only piece of a stream. Subclass it, with typed fields, for a new kind of data.

    The runtime fills in every attribute below but `time`.

    Attributes:
        time: Its position in seconds of signal; by default, that of the block's input.
        seq: Its number among the frames of its edge.
        captured: The `time.monotonic()` of its newest sample.
        gap: Whether something was lost just before it.
        degraded: Whether a block gave up quality to make it in time.
    """

    time: float = math.nan
    seq: int = 0
    captured: float = 0.0
    gap: bool = False
    degraded: bool = False

    @classmethod
    def following(cls, parent: "Frame", **values: Any) -> Self:
        """Make a frame from `values`, and take other shared fields from `parent`.

        `seq` and `gap` are not inherited.
        """
        names, foreign, defaults = _inheritance(cls, type(parent), *values)
        # Copying a whole dict is several times quicker than picking from it.
        held = {**vars(parent), **(defaults or {}), **values}
        for name in foreign:
            held.pop(name, None)
        if defaults is None:
            return cls(**{name: held[name] for name in names})
        if len(held) > len(names) + len(defaults):  # the parent has cached a property
            held = {name: held[name] for name in (*names, *defaults)}
        # This is what the constructor does, which is slow for a frozen class.
        object.__setattr__(frame := object.__new__(cls), "__dict__", held)
        frame.__post_init__()
        return frame

    def __post_init__(self) -> None:
        """Check the fields."""

    @property
    def end(self) -> float:
        """The stream time in seconds at which a source has this frame complete."""
        return self.time

    @property
    def seconds(self) -> float:
        """The length of signal that it holds, in seconds."""
        return 0.0

    def head(self, seconds: float) -> Self | None:
        """The part within its first `seconds`, if there is one."""
        return self if seconds > self.seconds / 2 else None

    def since(self, time: float) -> Self | None:
        """The part from `time` on, if there is one."""
        return self if self.time >= time else None

    def later(self, seconds: float) -> Self:
        """Return a copy that is `seconds` later in stream time."""
        return dataclasses.replace(self, time=self.time + seconds)


@per_class
def _inheritance(
    child: type[Frame], parent: type[Frame], *given: str
) -> tuple[tuple[str, ...], tuple[str, ...], dict[str, Any] | None]:
    """The fields that are inherited or given, the parent's that the child lacks, and the defaults.

    The defaults are those of the child's other fields, or `None` if one has none.
    """
    fields = {field.name: field for field in dataclasses.fields(child)}
    theirs = {field.name for field in dataclasses.fields(parent)}
    known = (theirs & fields.keys()) - {"seq", "gap"} | set(given)
    defaults = {name: field.default for name, field in fields.items() if name not in known}
    whole = known <= fields.keys() and all(v is not dataclasses.MISSING for v in defaults.values())
    return tuple(known), tuple(theirs - fields.keys() - known), defaults if whole else None
