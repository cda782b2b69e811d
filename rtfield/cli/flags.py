"""Giving a command the flags that it shares with others, and grouping them in its help."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Any, get_type_hints

from typer.core import TyperCommand

from ..ready.choices import Choices
from .options import CHOICES
from .running import Running

INPUT = "array channels sample_rate format stream_channels offset"
POSE = "heading site start"
SEARCH = "band grid sector side sources self_calibrate"
PACE = "view view_at realtime duration"
PLACEMENT = "scheduler pins transport"

_TOPICS = {
    "The array": "array model speed calibration self_calibrate heading site start",
    "The input": "channels reference sample_rate frequency format stream_channels offset loop",
    "The search": "band grid sector side sources rate",
    "Results": "as_json out image overwrite view view_at photo fov",
    "Running": "realtime duration settings shards scheduler pins transport",
}
_FEW_FLAGS = 8
"""Up to this many need no topics."""

Command = Callable[..., None]


def taking(*groups: str) -> Callable[[Command], Command]:
    """Add the flags named in `groups`. The command gets them as `choices` and `running`."""
    names = " ".join(groups).split()
    hints = CHOICES | get_type_hints(Running, include_extras=True)
    defaults = {field.name: field.default for field in fields(Running)}
    defaults |= {"loop": False, "self_calibrate": False}

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters

        def with_flags(**given: Any) -> None:
            shared = {name: given.pop(name) for name in names}
            if "choices" in own:
                given["choices"] = Choices(**{n: shared.pop(n) for n in names if n in CHOICES})
            command(**given, running=Running(**shared))

        kind = inspect.Parameter.KEYWORD_ONLY
        parameters = [
            p.replace(kind=kind) for n, p in own.items() if n not in ("choices", "running")
        ]
        parameters += [
            inspect.Parameter(n, kind, default=defaults.get(n), annotation=hints[n]) for n in names
        ]
        with_flags.__name__, with_flags.__doc__ = command.__name__, command.__doc__
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        vars(with_flags)["__signature__"] = inspect.Signature(parameters)
        return with_flags

    return decorate


class ByTopic(TyperCommand):
    """A command whose help lists its own options first, and then the shared ones by topic."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write a section for each topic that it has."""
        params = self.get_params(ctx)
        topics = {name: topic for topic, names in _TOPICS.items() for name in names.split()}
        topics = topics | {"help": "Running"} if len(params) > _FEW_FLAGS else {}
        sections: dict[str, list[Any]] = {name: [] for name in ("Arguments", "Options", *_TOPICS)}
        for param in params:
            own = "Arguments" if param.param_type_name == "argument" else "Options"
            if record := param.get_help_record(ctx):
                sections[topics.get(param.name or "", own)].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
