"""Holding what there is to what was promised. Each line is a name, or a name and its signature."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Signature:
    """Read from `a, b=..., *, c`."""

    positional: list[str]
    required: set[str]
    names: set[str]

    @classmethod
    def parse(cls, text):
        words = text.split(", ") if text else []
        names = [word.removesuffix("=...") for word in words]
        star = next((n for n, word in enumerate(words) if word.startswith("*")), len(words))
        required = {word for word in words if not word.startswith("*") and "=" not in word}
        return cls(names[:star], required, set(names) - {"*"})

    def fault_in(self, new):
        """Why a call that fits this one may not fit the new one; or nothing."""
        if gone := self.names - new.names:
            return f"has lost {', '.join(sorted(gone))}"
        if needed := new.required - self.required:
            return f"now requires {', '.join(sorted(needed))}"
        if new.positional[: len(self.positional)] != self.positional:
            return f"no longer begins with {', '.join(self.positional)}"
        return ""


def _name(line):
    return line.partition("(")[0]


def _by_name(lines):
    """Of a name's lines, the last is the widest."""
    return {_name(line): line for line in lines}


def _fault(old, new):
    if new is None:
        return "is gone"
    if ("(" in old) != ("(" in new):
        return "can no longer be called" if "(" in old else "must now be called"
    before, after = (Signature.parse(line.partition("(")[2][:-1]) for line in (old, new))
    return before.fault_in(after)


def broken(promised, present):
    """A sentence for each promise that is not kept."""
    now = _by_name(present)
    faults = ((_name(line), _fault(line, now.get(_name(line)))) for line in promised)
    return list(dict.fromkeys(f"{name} {fault}" for name, fault in faults if fault))


def additions(promised, present):
    """The lines that are new, or that only widen an old one."""
    before = _by_name(promised)
    return [
        line
        for name, line in _by_name(present).items()
        if name not in before or (line != before[name] and not _fault(before[name], line))
    ]


def extended(promised, present):
    """The promises with the additions, in order. No line goes, though a later one may widen it."""
    return sorted([*promised, *additions(promised, present)], key=_name)
