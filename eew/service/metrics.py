"""A status snapshot in Prometheus's text format."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from eew.stations.intake import FAULTS

Json = Mapping[str, Any]
_Samples = Iterable[tuple[tuple[str, ...], float | None]]
_OUTCOMES = ("sent", "retried", "failed", "expired")


def render(status: Json, detector: Json) -> bytes:
    """``detector`` is what one says in its beat. On one machine, the process's figures are the main one's."""
    registry = CollectorRegistry()
    ProcessCollector(pid=lambda: "self" if "cluster" in status else detector.get("pid", "self"), registry=registry)
    registry.register(_Collector(status, detector))
    return generate_latest(registry)


@dataclass(frozen=True, eq=False)
class _Collector:
    status: Json
    detector: Json

    def collect(self) -> Iterator[Metric]:
        for part in (_of_service, _of_network, _of_delivery, _of_cluster):
            yield from part(self.status)
        if buckets := self.detector.get("step_buckets"):
            text = "From taking a batch of picks and peaks to handing its alerts over"
            yield HistogramMetricFamily("eew_step_seconds", text, buckets, self.detector["step_sum_s"])


def _metric(name: str, text: str, samples: _Samples | float, *labels: str) -> Metric:
    """A counter if the name ends in ``_total``, and otherwise a gauge. Unknown values are left out."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"eew_{name}", text, labels=labels)
    for values, value in [((), samples)] if isinstance(samples, int | float) else samples:
        if value is not None:
            family.add_metric(values, float(value))
    return family


def _of_service(status: Json) -> Iterator[Metric]:
    engine, archive = status["engine"], status["archive"]
    states = (((state,), status["state"] == state) for state in ("ok", "degraded", "blind"))
    yield _metric("state", "1 for the state that the service is in", states, "state")
    yield _metric("exercise", "1 if the sources are drills or replays", status["exercise"])
    yield _metric("open_events", "Earthquakes under way", len(status["open_events"]))
    yield _metric("picks_total", "Onsets picked", engine["picks"])
    yield _metric("updates_total", "Revisions published", engine["updates"])
    yield _metric("step_errors_total", "Steps of the engine that failed", engine["errors"])
    yield _metric("lag_seconds", "The longest that the latest batch waited for the engine", engine["lag_s"])
    yield _metric("shedding", "Kinds of work given up for lack of capacity", len(engine["shedding"]))
    shed = engine["shed_packets"] + status["overflowed_packets"]
    yield _metric("shed_packets_total", "Packets dropped for lack of capacity", shed)
    restarts = (((task["name"],), task["restarts"]) for task in status["tasks"])
    yield _metric("task_restarts_total", "Restarts after a failure", restarts, "task")
    yield _metric("reload_refused", "1 if the latest reload was refused", status["reload_refused"])
    yield _metric("store_up", "1 if the database can be written", status["store"]["state"] == "ok")
    records = (((outcome,), archive[outcome]) for outcome in ("saved", "lost"))
    yield _metric("archive_records_total", "Records of earthquakes", records, "outcome")


def _of_network(status: Json) -> Iterator[Metric]:
    stations, sources = status["stations"], status["sources"]
    yield _metric("stations", "Stations in the inventory", len(stations))
    yield _metric("stations_working", "Stations that can pick", status["working"])
    yield _metric("station_up", "1 if it can pick", (((s["id"],), s["state"] == "ok") for s in stations), "station")
    latencies = (((s["id"],), s["latency_s"]) for s in stations)
    yield _metric("station_latency_seconds", "Age of its newest data on arrival", latencies, "station")
    faults = (((fault,), sum(s[fault] for s in stations)) for fault in FAULTS)
    yield _metric("data_faults_total", "Gaps, repeats and the like, over all stations", faults, "fault")
    receiving = (((s["name"],), s["state"] == "receiving") for s in sources)
    yield _metric("source_up", "1 if it is receiving", receiving, "source")
    packets = (((s["name"],), s["counters"]["packets"]) for s in sources)
    yield _metric("source_packets_total", "Packets received", packets, "source")


def _of_delivery(status: Json) -> Iterator[Metric]:
    channels = status["channels"].items()
    yield _metric("channel_up", "0 if it is down", (((n,), c["state"] != "down") for n, c in channels), "channel")
    yield _metric("channel_queued", "Messages waiting", (((n,), c["queued"]) for n, c in channels), "channel")
    outcomes = (((name, outcome), channel[outcome]) for name, channel in channels for outcome in _OUTCOMES)
    yield _metric("deliveries_total", "Attempts to deliver", outcomes, "channel", "outcome")


def _of_cluster(status: Json) -> Iterator[Metric]:
    if cluster := status.get("cluster"):
        roles = [node["role"] for node in cluster["nodes"]]
        counts = (((role,), roles.count(role)) for role in ("picker", "decider", "worker", "web"))
        yield _metric("cluster_nodes", "Live processes", counts, "role")
        yield _metric("cluster_servers", "NATS servers that can be reached", cluster["servers"].count("ok"))
        yield _metric("cluster_warnings", "Faults of the cluster that the status names", len(cluster["warnings"]))
