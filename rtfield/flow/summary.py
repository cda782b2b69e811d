"""What a run reports of itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BlockSummary:
    """One block's record. `frames` plus `dropped` is what was sent to it.

    Live, its latency is a frame's wait and work. A replay's queues are full by design, so there
    it is the work alone. `degraded` counts frames made at less than full quality, and `rejected`
    messages that were malformed or too large. `worker` is where it runs on a cluster.
    """

    frames: int
    dropped: int
    overruns: int
    budget_ms: float | None
    p50_ms: float
    p99_ms: float
    max_ms: float
    degraded: int
    degradation: int
    restarts: int
    rejected: int
    worker: str | None


@dataclass(frozen=True)
class Summary:
    """A run so far. `latency_ms` has `p50`, `p99` and `max`, from capture to the outputs.

    `lost_samples` is, per channel, the most that any block missed, and `overruns` counts results
    over the graph's `budget_ms`. `total_seconds` is the signal's length, where that is known.
    `warnings` are the latest hundred. It is `complete` while nothing is lost, dropped, cut off or
    left unread, and no block has failed.
    """

    signal_seconds: float
    total_seconds: float | None
    lost_samples: int
    latency_ms: dict[str, float]
    budget_ms: float | None
    overruns: int
    warnings: list[str]
    blocks: dict[str, BlockSummary]
    complete: bool = True
