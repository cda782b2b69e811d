"""What `rtfield.locate` and `rtfield.listen` give. Each prints as a table, and draws itself."""

import base64
import io
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, cast

import numpy as np

from rtfield.blocks.sinks.exposure import Exposure

from .._types import Array
from ..array import Grid
from ..flow import Source, Sources, Summary, reports, source_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLAYED_SAMPLES = 1 << 21
"""A notebook gets players for up to this many samples in all, which take 5.6 MB of its file."""
_AUDIO_RATES_HZ = (3_000, 192_000)  # what browsers play
_CELL = 'style="text-align: right; padding: 0.2em 0.7em"'


class _Result(ABC):
    def __init__(self, last: Sources | None, summary: Summary) -> None:
        self.sources: tuple[Source, ...] = last.seen if last else ()
        self.summary, self._last = summary, last

    @abstractmethod
    def figure(self) -> "Figure":
        """Its picture, as a Matplotlib figure."""

    def _table(self) -> list[list[str]]:
        if not (self.sources and self._last):
            return []
        headings, rows = source_tables.listed(self.sources, self._last.carrier_hz is not None)
        return [headings, *rows]

    def _notes(self) -> list[str]:
        notes = [f"warning: {warning}" for warning in self.summary.warnings]
        if self._last is None:
            return notes
        ambiguity = reports.ambiguity(self._last) if self.sources else "no sources"
        return [ambiguity] * bool(ambiguity) + notes

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return "\n".join(["   ".join(map(str.rjust, row, widths)) for row in table] + self._notes())

    @cached_property
    def _png(self) -> bytes:
        self.figure().savefig(file := io.BytesIO(), format="png")
        return file.getvalue()

    def _repr_png_(self) -> bytes:
        return self._png

    def _repr_html_(self) -> str:
        rows = (
            "".join(f"<{tag} {_CELL}>{escape(cell)}</{tag}>" for cell in row)
            for number, row in enumerate(self._table())
            for tag in ["td" if number else "th"]
        )
        picture = _embedded("image/png", self._png)
        return (
            f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
            + "".join(f"<p>{escape(note)}</p>" for note in self._notes())
            + f'<img alt="the sources" style="max-width: 100%" src="{picture}">'
        )


class Located(_Result):
    """The result of `rtfield.locate`.

    Attributes:
        sources: Each distinct `Source` of the run, strongest first, as in the command's summary.
        tracks: The `Sources` at each time, ten a second by default.
        image: The mean power map, in the shape of `grid`.
        grid: Its pixels.
        summary: What was lost, and the warnings.
    """

    def __init__(self, tracks: list[Sources], exposure: Exposure, summary: Summary) -> None:
        super().__init__(tracks[-1], summary)
        self.tracks, self._exposure = tracks, exposure
        mean, _ = exposure.result(self.sources)
        self.image: Array = mean.data
        self.grid = Grid.parse(mean.grid)

    def figure(self) -> "Figure":
        """The picture that `--image` saves, as a Matplotlib figure."""
        return cast("Figure", self._exposure.figure(sources=self.sources))


class Separated(_Result):
    """The result of `rtfield.listen`.

    Attributes:
        data: (time, source), in step with the input.
        rate_hz: Its sample rate.
        sources: The `Source` of each column; none with `towards`, which gives one column.
            With `slots` the columns are the slots, and these are all the run's sources.
        summary: What was lost, and the warnings.
    """

    def __init__(
        self,
        data: Array,
        rate_hz: float,
        last: Sources | None,
        summary: Summary,
        names: Sequence[str] = (),
    ) -> None:
        super().__init__(last, summary)
        self.data, self.rate_hz = data, rate_hz
        self._names = names or [f"source {s.id}, at {s.azimuth_deg:.0f}°" for s in self.sources]

    def _notes(self) -> list[str]:
        count = self.data.shape[1]
        length = f"{len(self.data) / self.rate_hz:.3g} s at {self.rate_hz:,.10g} Hz"
        return [f"{count} signal{'s' * (count != 1)} of {length}"] * bool(count) + super()._notes()

    def figure(self) -> "Figure":
        """Each signal against time, as a Matplotlib figure."""
        from ..viewer.pictures.waveforms import draw_waveforms

        return draw_waveforms(self.data, self.rate_hz, self._names)

    def _repr_html_(self) -> str:
        import soundfile

        html, (low, high) = super()._repr_html_(), _AUDIO_RATES_HZ
        if self.data.dtype.kind == "c" or not (self.data.size and low <= self.rate_hz <= high):
            return html
        played = self.data[: _MOST_PLAYED_SAMPLES // self.data.shape[1]]
        part = f", its first {len(played) / self.rate_hz:.0f} s" * (len(played) < len(self.data))
        for name, signal in zip(self._names, played.T / (np.abs(played).max() or 1), strict=True):
            soundfile.write(file := io.BytesIO(), signal, round(self.rate_hz), format="WAV")
            source = _embedded("audio/wav", file.getvalue())
            player = f'<audio controls style="vertical-align: middle" src="{source}"></audio>'
            html += f"<p>{player} {name}{part}</p>"
        return html


def _embedded(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"
