"""Prometheus metrics. They come from the store, so every worker gives the same ones, for the whole gateway."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import accumulate

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector, CollectorRegistry

from srmgw import __version__
from srmgw.core.admin.health import MountHealth
from srmgw.core.admin.service import Administration
from srmgw.core.journal import BUCKETS, Counts

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_COUNTERS = {
    "requests": ("requests", "Requests answered", ("door", "operation", "result")),
    "failures": ("failures", "Requests and transfers that failed", ("door",)),
    "transfers": ("transfers", "Uploads and downloads that have ended", ("direction", "mount", "result")),
    "bytes": ("transferred_bytes", "Bytes that passed through the gateway", ("direction", "mount")),
    "events": ("events", "Files stored, removed, recalled, archived, evicted and so on", ("kind",)),
    "database": ("database_events", "Transactions, conflicts and lost connections of the state store", ("kind",)),
}
_OF_MOUNTS = {
    "total": ("mount_size_bytes", "The storage's size"),
    "free": ("mount_free_bytes", "The storage's free room"),
    "read_only": ("mount_read_only", "Whether the mount refuses changes"),
    "seconds": ("mount_probe_seconds", "How long the storage took to answer"),
}
_OF_TAPE = {
    "queued": ("tape_queued_files", "Files that wait for a drive or for room"),
    "transfers_pending": ("tape_pending_transfers", "Files being recalled or archived"),
    "transfer_rate": ("tape_rate_bytes_per_second", "The measured rate of recalls"),
    "cache_size": ("cache_size_bytes", "The size of the disk cache"),
    "cache_used": ("cache_used_bytes", "What the disk cache holds"),
}
_OF_SPACES = {
    "total": ("space_size_bytes", "A space's size"),
    "used": ("space_used_bytes", "Stored in a space"),
    "allocated": ("space_allocated_bytes", "Promised to open puts"),
    "files": ("space_files", "Files in a space"),
}

Samples = Iterable[tuple[Sequence[str], float | None]]


class Metrics(Collector):
    def __init__(self, admin: Administration, host_expiry: float) -> None:
        self._admin = admin
        self._host_expiry = host_expiry

    def render(self) -> bytes:
        registry = CollectorRegistry()
        registry.register(self)
        return generate_latest(registry)

    def collect(self) -> Iterator[Metric]:
        self._admin.statistics.flush()
        totals = self._admin.statistics.totals()
        yield _gauge("build_info", "The version of the worker that answers", ["version"], [([__version__], 1)])
        for key, (name, text, labels) in _COUNTERS.items():
            counter = CounterMetricFamily(f"srmgw_{name}", text, labels=labels)
            for values, amount in sorted(totals.items()):
                if values[0] == key:
                    counter.add_metric(values[1:], amount)
            yield counter
        yield _durations(totals)
        yield from self._of_work()
        yield from _of_mounts(self._admin.health.all())
        yield from self._of_spaces()
        expiry = [((), self._host_expiry)]
        yield _gauge("certificate_expiry_timestamp_seconds", "Of the host that answers", [], expiry)

    def _of_work(self) -> Iterator[Metric]:
        traffic = self._admin.traffic
        workers, kinds = traffic.workers(), Counter(transfer.kind for transfer in traffic.transfers())
        yield _gauge("workers", "Processes that serve", [], [([], len(workers))])
        under_way = [([kind], kinds[kind]) for kind in ("upload", "download", "copy")]
        yield _gauge("active_transfers", "Transfers under way", ["kind"], under_way)
        live = self._admin.oversight.live_files()
        yield _gauge("request_files", "Files of requests that are not over", ["kind", "state"], sorted(live.items()))
        load: Counter[tuple[str, str]] = Counter()
        for worker in workers:
            load.update({(door, name): used for door, limits in worker.load.items() for name, used in limits.items()})
        yield _gauge("door_load", "Present use of a door's limits", ["door", "limit"], sorted(load.items()))

    def _of_spaces(self) -> Iterator[Metric]:
        # Users may reserve any number of spaces, so those are summed for each mount.
        spaces = self._admin.gateway.spaces.all()
        for field, (name, text) in _OF_SPACES.items():
            sums: Counter[tuple[str, str]] = Counter()
            for space in spaces:
                sums["(reserved)" if space.owner else space.description or "", space.mount] += getattr(space, field)
            yield _gauge(name, text, ["space", "mount"], sums.items())


def _of_mounts(mounts: Sequence[MountHealth]) -> Iterator[Metric]:
    up = [([one.path, one.backend], one.problem is None) for one in mounts]
    yield _gauge("mount_up", "Whether the storage answers", ["mount", "backend"], up)
    for field, (name, text) in _OF_MOUNTS.items():
        yield _gauge(name, text, ["mount"], [([one.path], getattr(one, field)) for one in mounts])
    tapes = [asdict(one.tape) for one in mounts if one.tape]
    yield _gauge("tape_up", "Whether the tape system works", ["mount"], [([t["mount"]], not t["down"]) for t in tapes])
    for field, (name, text) in _OF_TAPE.items():
        yield _gauge(name, text, ["mount"], [([tape["mount"]], tape[field]) for tape in tapes])
    facts = {(one.path, name): value for one in mounts for name, value in _numbers(one.report, "")}
    yield _gauge("backend_report", "The numbers in a backend's own report", ["mount", "fact"], facts.items())


def _numbers(value: object, name: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, int | float):
        yield name.removeprefix("."), value
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield from _numbers(inner, f"{name}.{key}")


def _durations(totals: Counts) -> Metric:
    family = HistogramMetricFamily("srmgw_request_duration_seconds", "From a request to its end", labels=["door"])
    bounds = [*map(str, BUCKETS), "+Inf"]
    for door in sorted({key[1] for key in totals if key[0] == "durations"}):
        counts = accumulate(totals["durations", door, str(index)] for index in range(len(bounds)))
        family.add_metric([door], list(zip(bounds, counts, strict=True)), totals["microseconds", door] / 1e6)
    return family


def _gauge(name: str, text: str, labels: Sequence[str], samples: Samples) -> Metric:
    family = GaugeMetricFamily(f"srmgw_{name}", text, labels=labels)
    for values, amount in samples:
        if amount is not None:
            family.add_metric(values, float(amount))
    return family
