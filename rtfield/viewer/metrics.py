"""A run's figures for Prometheus."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from .board import Board

TYPE = "text/plain; version=0.0.4; charset=utf-8"

_QUANTILES = {"0.5": "p50", "0.99": "p99", "1": "max"}
_COUNTS = {
    "frames": "Frames that a block has processed.",
    "dropped": "Frames that a block has missed.",
    "overruns": "Frames over a block's budget.",
    "degraded": "Frames made at less than full quality.",
    "restarts": "Times that a block was restarted.",
    "rejected": "Messages that were malformed or too large.",
}


def text(board: Board) -> bytes:
    """The text format."""
    return generate_latest(_Figures(board))


@dataclass(eq=False)
class _Figures(Collector):
    board: Board

    def collect(self) -> Iterator[Metric]:
        run = self.board.run
        yield Gauge("rtfield_running", "1 while it runs.", bool(run and run.state == "running"))
        if run is None:
            return
        summary = run.summary
        yield Counter("rtfield_signal_seconds", "Signal so far.", summary.signal_seconds)
        yield Counter("rtfield_lost_samples", "Lost in each channel.", summary.lost_samples)
        yield Counter("rtfield_overruns", "Results over the graph's budget.", summary.overruns)
        yield Gauge("rtfield_sources", "Sources now.", self.board.source_count)
        whole = Gauge("rtfield_latency_seconds", "From capture to result.", labels=["quantile"])
        each = Gauge(
            "rtfield_block_latency_seconds", "Wait and work.", labels=["block", "quantile"]
        )
        for quantile, key in _QUANTILES.items():
            whole.add_metric([quantile], summary.latency_ms[key] / 1000)
            for name, block in summary.blocks.items():
                each.add_metric([name, quantile], getattr(block, f"{key}_ms") / 1000)
        budgets = Gauge("rtfield_block_budget_seconds", "A block's budget.", labels=["block"])
        for name, block in summary.blocks.items():
            if block.budget_ms is not None:
                budgets.add_metric([name], block.budget_ms / 1000)
        yield from (whole, each, budgets)
        for key, meaning in _COUNTS.items():
            counter = Counter(f"rtfield_block_{key}", meaning, labels=["block"])
            for name, block in summary.blocks.items():
                counter.add_metric([name], getattr(block, key))
            yield counter
        levels = Gauge("rtfield_channel_level_db", "Of full scale.", labels=["channel"])
        faulty = Gauge("rtfield_channel_faulty", "1 for a faulty channel.", labels=["channel"])
        health = self.board.gauges_with("faults")
        columns = (health.get(key, ()) for key in ("channels", "levels_db", "faults"))
        for channel, level_db, fault in zip(*columns, strict=False):
            levels.add_metric([str(channel)], level_db)
            faulty.add_metric([str(channel)], bool(fault))
        yield from (levels, faulty)
