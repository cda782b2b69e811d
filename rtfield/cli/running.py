"""Running a graph for a command: signals, the live display, and the summary."""

import contextlib
import errno
import json
import os
import signal
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from rich.console import Group, RenderableType
from rich.live import Live

from .. import _garbage, _interrupt
from .._numba import ahead
from ..errors import InputError, RunError
from ..flow import (
    Decomposition,
    Diagnosis,
    Field,
    Fixes,
    Frame,
    Graph,
    Measurement,
    Run,
    Sources,
    fix_reports,
    level_reports,
    reports,
)
from ..flow.block import ports_of
from ..flow.blueprint import giving, loose_ends
from ..viewer.pictures.camera import Camera
from . import fix_tables, options, tables, viewing
from .console import notes, printable, results

_WATCH_S = 0.1
"""How often to ask whether the reader of raw PCM is still there."""


@dataclass
class Running:
    """The flags that say how any graph is run and shown."""

    as_json: options.Json = False
    view: options.View = False
    view_at: options.ViewAt = None
    realtime: options.Realtime = False
    duration: options.Duration = None
    settings: options.Settings = None
    shards: options.Shards = None
    scheduler: options.Scheduler = None
    pins: options.Pins = None
    transport: options.Transport = None

    @property
    def viewed(self) -> bool:
        """Whether the live page is wanted."""
        return self.view or self.view_at is not None

    def place(self, graph: Graph) -> None:
        """Apply `--shards`, `--pin` and `--transport`."""
        graph.transport = self.transport or graph.transport
        graph.shards = self.shards or graph.shards
        for text in self.pins or ():
            block, _, worker = text.partition("=")
            if not worker or self.scheduler is None:
                raise InputError("--pin takes BLOCK=WORKER, and needs --scheduler")
            graph.pin(worker, block)


def execute(
    graph: Graph, running: Running, camera: Camera | None = None, show_blocks: bool = False
) -> None:
    """Run to the end, or to Ctrl-C, printing the sources. The summary comes last in any case."""
    running.place(graph)
    duration_s, scheduler = running.duration, running.scheduler
    if {"Stft", "Localise"} <= {type(placed.block).__name__ for placed in graph.blocks.values()}:
        ahead.expect_talkers()
    piped = _pcm_writer(graph)
    with (
        contextlib.redirect_stdout(sys.stderr) if piped else contextlib.nullcontext(),
        viewing.page(graph, (running.view_at or "") if running.viewed else None, camera) as viewer,
    ):
        outputs = final_results(graph)
        paced = running.realtime or (viewer is not None and viewing.paces(graph))
        with graph.start(
            outputs, realtime=paced, duration_s=duration_s, observer=viewer, scheduler=scheduler
        ) as run:
            if run.live:
                sys.setswitchinterval(0.001)  # by default, one thread can hold up the others 5 ms
                _garbage.collect_briefly()
            must_finish = _must_finish(graph, duration_s, piped)
            if piped and not must_finish:
                threading.Thread(target=_stop_with_reader, args=(run, piped), daemon=True).start()
            display, failure = _Display(run, running.as_json, must_finish), None
            with stopping_on_signals(run):
                try:
                    display.follow()
                except (InputError, RunError) as error:
                    failure = error
                display.conclude(show_blocks, failure)
        if failure:
            raise failure


def _pcm_writer(graph: Graph) -> str | None:
    """The block that has standard output to itself, if there is one."""
    kinds = {name: type(placed.block).__mro__ for name, placed in graph.blocks.items()}
    names = [name for name in kinds if any(base.__name__ == "PcmWriter" for base in kinds[name])]
    if len(names) > 1:
        raise InputError(f"{' and '.join(names)} would share standard output; keep one of them")
    return names[0] if names else None


def _must_finish(graph: Graph, duration_s: float | None, piped: str | None) -> bool:
    """Whether the run goes on when standard output closes: it has an end, and files to complete."""
    blocks = [placed.block for name, placed in graph.blocks.items() if name != piped]
    ends = duration_s or not any(b.live or b.settings.get("loop") for b in blocks)
    return bool(ends) and any(ports_of(type(b)).output is None for b in blocks)


def _stop_with_reader(run: Run, piped: str) -> None:
    """Stop the run when the reader of its PCM has left."""
    # Ctrl-C ends the reader too, and a second stop would abort the run.
    while run.state in ("starting", "running") and not _interrupt.came.wait(_WATCH_S):
        if run.gauges(piped).get("reader_left"):
            run.stop()
            return


def final_results(graph: Graph) -> list[str]:
    """The blocks whose sources or maps no other block refines."""
    if fused := giving(graph, Fixes):
        return fused
    # What a recording holds is not known yet, so it is shown only if nothing else takes it.
    unknown = [name for name in giving(graph, Frame) if name in loose_ends(graph)]
    return [
        name
        for kind in (Sources, Measurement, Field, Decomposition, Diagnosis)
        for name in giving(graph, kind)
    ] + unknown


@contextlib.contextmanager
def stopping_on_signals(run: Run) -> Iterator[None]:
    """Within this context, Ctrl-C, SIGTERM and SIGHUP stop the run cleanly.

    A Ctrl-C that came while the program was loading stops it at once.
    """

    def stop(*_: object) -> None:
        _interrupt.came.set()
        run.stop()

    def hang_up(*_: object) -> None:
        """Stop only once: the terminal and its shell may each send SIGHUP."""
        for number in terminals:
            _discard(number)
        if not _interrupt.came.is_set():
            stop()

    terminals = [number for number in (1, 2) if os.isatty(number)]
    handlers = {signal.SIGINT: stop, signal.SIGTERM: stop}
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        handlers[signal.SIGHUP] = hang_up
    before = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    if _interrupt.came.is_set():
        run.stop()
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _discard(number: int) -> None:
    """Redirect a file descriptor to the null device."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), number)


class _Display:
    """Shows results as JSON lines, as a live table on a terminal, or as a line a second."""

    def __init__(self, run: Run, as_json: bool, must_finish: bool) -> None:
        self._run, self._as_json, self._must_finish = run, as_json, must_finish
        self._last: Sources | None = None
        self._map: Field | None = None
        self._decomposition: Decomposition | None = None
        self._diagnosis: Diagnosis | None = None
        self._fixes: Fixes | None = None
        self._printed_s = -1

    def follow(self) -> None:
        shown = notes.is_terminal and not (self._as_json and results.is_terminal)
        live = Live(
            console=notes,
            get_renderable=self._panel,
            refresh_per_second=5,
            transient=True,
            redirect_stdout=results.is_terminal,
        )
        with live if shown else contextlib.nullcontext():
            for frame in self._run:
                if isinstance(frame, Field):
                    self._show_map(frame, shown)
                elif isinstance(frame, Measurement):
                    self._show_levels(frame, shown)
                elif isinstance(frame, Sources):
                    self._show_sources(frame, shown)
                elif isinstance(frame, Decomposition):
                    self._show_decomposition(frame, shown)
                elif isinstance(frame, Diagnosis):
                    self._diagnosis = frame
                elif isinstance(frame, Fixes):
                    self._show_fixes(frame, shown)

    def _due(self, frame: Frame, shown: bool) -> bool:
        """Whether a new second has begun, for a live run that prints lines and no table."""
        before, self._printed_s = self._printed_s, int(frame.time)
        return self._run.live and not shown and before != self._printed_s

    def _show_sources(self, frame: Sources, shown: bool) -> None:
        self._last = frame
        if self._as_json:
            self._write(reports.sources_line(frame))
        elif self._due(frame, shown):
            self._write(tables.sources_line(frame))

    def _show_fixes(self, frame: Fixes, shown: bool) -> None:
        self._fixes = frame
        if self._as_json:
            self._write(fix_reports.fixes_line(frame))
        elif self._due(frame, shown):
            self._write(fix_tables.fixes_line(frame))

    def _show_levels(self, frame: Measurement, shown: bool) -> None:
        self._last = frame
        if frame.whole:
            return
        if self._as_json:
            self._write(level_reports.levels_line(frame))
        elif not shown and (self._due(frame, shown) or not self._run.live):
            self._write(tables.totals_line(frame))

    def _show_decomposition(self, frame: Decomposition, shown: bool) -> None:
        self._decomposition = frame
        if self._as_json:
            self._write(reports.decomposition_line(frame))
        elif self._due(frame, shown):
            self._write(f"{frame.time:6.1f} s   {reports.tally(frame)}")

    def _show_map(self, frame: Field, shown: bool) -> None:
        """Print a map as JSON, as CSV of the requested points, or live as a line each second."""
        if self._as_json:
            self._write(reports.field_line(frame))
        elif len(frame.mean_at):
            self._write(tables.values_rows(frame, headed=self._map is None))
        elif self._due(frame, shown):
            self._write(tables.map_line(frame))
        self._map = frame

    def _panel(self) -> RenderableType:
        bar = tables.progress(self._run)
        if self._map and not self._as_json:
            return Group(bar, tables.map_line(self._map))
        if self._decomposition and not self._as_json:
            return Group(bar, reports.tally(self._decomposition))
        if self._fixes and not self._as_json:
            return Group(bar, fix_tables.fixes_table(self._fixes.sources, self._fixes.candidates))
        if self._last is None or self._as_json:
            return bar
        if isinstance(self._last, Measurement):
            return Group(bar, tables.totals_table(self._last))
        by_id = sorted(self._last.sources, key=lambda source: source.id)
        return Group(bar, tables.sources_table(by_id, self._last.carrier_hz is not None))

    def conclude(self, show_blocks: bool, failure: Exception | None) -> None:
        summary, last = self._run.summary, self._last
        if last and not failure and last.seen and (note := reports.ambiguity(last)):
            notes.print(f"note: {note}", style="dim", soft_wrap=True)
        if self._fixes and (note := fix_reports.ambiguity(self._fixes)):
            notes.print(f"note: {note}", style="dim", soft_wrap=True)
        if self._as_json:
            error = {"error": str(failure)} if failure else {}
            points = (
                {"sources": reports.point_objects(self._decomposition)}
                if self._decomposition
                else {}
            )
            levels = level_reports.levels_object(last) if isinstance(last, Measurement) else {}
            faults = reports.diagnosis_fields(self._diagnosis) if self._diagnosis else {}
            fixes = fix_reports.summary_fields(self._fixes) if self._fixes else {}
            extras = points | faults | levels | fixes | error
            self._write(reports.summary_line(summary, last) | extras)
        elif self._map and len(self._map.mean_at):
            made = f"{printable(self._map.quantity)}: {reports.model(self._map)}"
            notes.print(f"{made}; {tables.losses(summary)}", style="dim")
        elif last or not failure:
            if self._map:
                self._write(tables.map_line(self._map))
            if self._decomposition:
                results.print(tables.points_table(self._decomposition))
                self._write(reports.tally(self._decomposition))
            if self._fixes:
                results.print(fix_tables.fixes_table(self._fixes.seen, self._fixes.seen_candidates))
            if self._diagnosis:
                results.print(tables.channels_table(self._diagnosis))
                self._write(tables.faults_lines(self._diagnosis))
            if isinstance(last, Measurement):
                results.print(tables.levels_tables(last))
            elif last:
                listed = last.seen or last.sources
                results.print(tables.sources_table(listed, last.carrier_hz is not None))
            if show_blocks:
                results.print(tables.blocks_table(summary))
            line = f"{summary.signal_seconds:.1f} s of signal, {tables.losses(summary)}"
            if self._map or self._decomposition:
                line = tables.losses(summary)
            if self._run.live and not self._diagnosis:
                line += ", latency {p50:.1f} ms (p99 {p99:.1f} ms)".format(**summary.latency_ms)
            self._write(line)

    def _write(self, line: str | dict[str, Any]) -> None:
        try:
            print(line if isinstance(line, str) else json.dumps(line), flush=True)
        except OSError as error:
            _discard(sys.stdout.fileno())
            if error.errno not in (errno.EPIPE, errno.EIO):  # its reader, or its terminal, has gone
                raise RunError(f"cannot write the results: {error.strerror}") from None
            if not self._must_finish:
                self._run.stop()
