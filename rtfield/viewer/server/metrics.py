"""A run's metrics for Prometheus."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric
from prometheus_client.core import SummaryMetricFamily as Summary
from prometheus_client.registry import Collector

from rtfield.flow.stepping.budget import Latencies

from .page_state import PageState
from .status import HEALTH, all_with

TYPE = "text/plain; version=0.0.4; charset=utf-8"

_QUANTILES = ("0.5", "0.99", "1")
_COUNTS = {
    "frames": "Frames that a block has processed.",
    "dropped": "Frames that a block has missed.",
    "overruns": "Frames over a block's budget.",
    "degraded": "Frames made at less than full quality.",
    "restarts": "Times that a block was restarted.",
    "rejected": "Messages that were malformed or too large.",
}


def text(state: PageState) -> bytes:
    """The metrics in Prometheus's text exposition format."""
    return generate_latest(_RunCollector(state))


def _add_latencies(metric: Metric, labels: dict[str, str], latencies: Latencies) -> None:
    for share in _QUANTILES:
        seconds = latencies.quantile(float(share)) / 1000 if latencies.counts else math.nan
        metric.add_sample(metric.name, labels | {"quantile": share}, seconds)
    count, total_ms = latencies.totals
    metric.add_sample(f"{metric.name}_count", labels, count)
    metric.add_sample(f"{metric.name}_sum", labels, total_ms / 1000)


@dataclass(eq=False)
class _RunCollector(Collector):
    state: PageState

    def collect(self) -> Iterator[Metric]:
        run = self.state.run
        yield Gauge("rtfield_running", "1 while it runs.", bool(run and run.state == "running"))
        if run is None:
            return
        summary = run.summary
        yield Counter("rtfield_signal_seconds", "Signal so far.", summary.signal_seconds)
        yield Counter("rtfield_lost_samples", "Lost in each channel.", summary.lost_samples)
        yield Counter("rtfield_overruns", "Results over the graph's budget.", summary.overruns)
        count = self.state.fixes.count or self.state.table.count
        yield Gauge("rtfield_sources", "Sources now.", count)
        whole = Summary("rtfield_latency_seconds", "From capture to result.")
        _add_latencies(whole, {}, run._ages())
        each = Summary("rtfield_block_latency_seconds", "Wait and work.")
        for name in summary.blocks:
            _add_latencies(each, {"block": name}, run._counted()[name].meter.latency)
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
        levels = Gauge("rtfield_channel_level_db", "Of full scale.")
        faulty = Gauge("rtfield_channel_faulty", "1 for a faulty channel.")
        arrays = all_with(run, HEALTH)
        for name, health in arrays.items():
            columns = (health[key] for key in ("channels", "levels_db", "faults"))
            for channel, level_db, fault in zip(*columns, strict=False):
                labels = ({"block": name} if len(arrays) > 1 else {}) | {"channel": str(channel)}
                levels.add_sample(levels.name, labels, level_db)
                faulty.add_sample(faulty.name, labels, bool(fault))
        yield from (levels, faulty)
