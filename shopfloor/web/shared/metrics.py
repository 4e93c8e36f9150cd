"""The metrics for Prometheus. Labels hold names from the plant, and never an order's id."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from controller.kernel.model import SECONDS
from controller.live.history import Event
from controller.live.pauses import LONG_S, Pauses
from models.floor.quality import RESULTS
from models.plant.schema import Plant

STATES = "running", "held", "draining", "stopping"
_COUNTED = {
    "job": ("jobs", "Jobs that have ended", ("part", "state")),
    "task": ("tasks", "Tasks that have ended", ("resource", "outcome")),
}
_OF_VEHICLES = {
    "vehicle_loaded": ("loaded", "1 while the vehicle carries a job"),
    "vehicle_waiting": ("held_up", "1 while the vehicle waits in traffic"),
    "vehicle_charging": ("charging", "1 while the vehicle charges"),
    "vehicle_problem": (
        "problem",
        "1 while the vehicle is silent, or reports that it cannot drive",
    ),
}

Sample = tuple[Mapping[str, str], float | None]


class Counters:
    """Counts the jobs and tasks that have ended since the daemon started."""

    def __init__(self, plant: Plant | None, drivers: Mapping[str, str]) -> None:
        self._drivers = drivers
        self._verdicts = dict(_verdicts(plant)) if plant else {}
        self.counts: dict[str, Counter[tuple[str, ...]]] = {kind: Counter() for kind in _COUNTED}

    def count(self, event: Event) -> None:
        """Count the event, if it is the end of a job or a task."""
        if counted := _COUNTED.get(event.kind):
            data = self._with_verdict(event.data) if event.kind == "task" else event.data
            self.counts[event.kind][tuple(data[label] for label in counted[2])] += 1

    def _with_verdict(self, task: dict[str, Any]) -> dict[str, Any]:
        """Replace the outcome "fault" by a quality verdict, which is journalled as a fault."""
        if self._drivers.get(task["resource"].rpartition(".")[0]) == "manual":
            return task | {"outcome": RESULTS.get(task["code"], task["outcome"])}
        if self._verdicts and (task["op"], task["outcome"]) == ("process", "fault"):
            _, _, step, _, part, *_ = task["args"]
            return task | {"outcome": self._verdicts.get((part, step, task["code"]), "fault")}
        return task


def _verdicts(plant: Plant) -> Iterator[tuple[tuple[int, int, int], str]]:
    """Yield the verdicts that the steps allow, by the part, the step and the PLC's code."""
    for name, part in plant.part_numbers().items():
        for number, step in plant.parts[name].steps():
            for code, verdict in RESULTS.items():
                if getattr(step, f"may_{verdict}"):
                    yield (part & 0xFFFF, number, code), verdict


@dataclass(eq=False)
class Metrics(Collector):
    """Collects the metrics for one request."""

    status: dict[str, Any]
    counters: Counters
    streams: int
    pauses: Pauses

    def text(self) -> bytes:
        """Return the metrics in Prometheus' text format."""
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        """Yield each metric with its samples."""
        yield from self._cell()
        yield from self._devices()
        if "stations" in self.status["floor"]:
            yield from self._floor(self.status["floor"])
        if "closed_edges" in self.status["floor"]:
            yield from self._traffic(self.status["floor"])
        for kind, (name, text, labels) in _COUNTED.items():
            counts = self.counters.counts[kind].items()
            samples = ((dict(zip(labels, values, strict=True)), n) for values, n in counts)
            yield _metric(f"{name}_total", text, samples)

    def _cell(self) -> Iterator[Metric]:
        status = self.status
        yield _metric(
            "info",
            "The name and the mode of the cell",
            [({key: status[key] for key in ("name", "mode")}, 1)],
        )
        states = (({"state": state}, state == status["state"]) for state in STATES)
        yield _metric("state", "1 for the state that the cell is in", states)
        alarms = Counter(alarm["state"] for alarm in status["alarms"])
        listed = (
            ({"state": state}, alarms[state])
            for state in ("unacknowledged", "acknowledged", "cleared")
        )
        yield _metric("alarms", "Alarms that are listed", listed)
        yield _metric("completed_total", "Units delivered", [({}, status["completed"])])
        yield _metric(
            "violations_total",
            "Violations that the emulator counted in a dry run",
            [({}, status.get("violations"))],
        )
        yield _metric("streams", "Open consoles and event streams", [({}, self.streams)])
        longest_s, count = self.pauses.longest_s, self.pauses.long_count
        yield _metric(
            "longest_pause_seconds",
            "The longest pause of the control loop since the start",
            [({}, longest_s)],
        )
        yield _metric("long_pauses_total", f"Pauses of the loop over {LONG_S} s", [({}, count)])

    def _devices(self) -> Iterator[Metric]:
        devices = [({"resource": device["resource"]}, device) for device in self.status["devices"]]
        up = ((label, device["link"] == "up") for label, device in devices)
        yield _metric("device_up", "1 while the link is up", up)
        trips = (
            (label, device["round_trip_ms"] and device["round_trip_ms"] / 1000)
            for label, device in devices
        )
        yield _metric("device_round_trip_seconds", "The round-trip time of the last read", trips)
        failures = ((label, device["failures"]) for label, device in devices)
        yield _metric("device_failures_total", "Reads and writes that failed", failures)

    def _floor(self, floor: dict[str, Any]) -> Iterator[Metric]:
        yield _metric("open_orders", "Orders that have not ended", [({}, floor["open_orders"])])
        yield _metric("open_jobs", "Jobs that have not ended", [({}, floor["open_jobs"])])
        stations = [({"station": name}, station) for name, station in floor["stations"].items()]
        queues = ((label, station["queue"]) for label, station in stations)
        yield _metric("queued_jobs", "Jobs that wait for a machine", queues)
        busy = (
            (label, sum(machine["processing"] for machine in station["machines"]))
            for label, station in stations
        )
        yield _metric("busy_machines", "Machines that are processing a step", busy)
        stock = (({"part": name}, store["stock"]) for name, store in floor["stores"].items())
        yield _metric("stock", "Units in store", stock)

    def _traffic(self, floor: dict[str, Any]) -> Iterator[Metric]:
        vehicles = [({"resource": vehicle["name"]}, vehicle) for vehicle in floor["vehicles"]]
        for name, (key, text) in _OF_VEHICLES.items():
            yield _metric(name, text, ((label, bool(each[key])) for label, each in vehicles))
        levels = ((label, each["battery"] and each["battery"] / 100) for label, each in vehicles)
        yield _metric("vehicle_battery_ratio", "The level of the battery, from 0 to 1", levels)
        closed = {frozenset(edge) for edge in floor["closed_edges"]}
        yield _metric("closed_edges", "Edges that an operator has closed", [({}, len(closed))])
        waited_s = sum(floor["waited"].values()) * SECONDS[self.status["time_unit"]]
        text = "The plant time of all waits in traffic that have ended"
        yield _metric("vehicle_wait_seconds_total", text, [({}, waited_s)])


def _metric(name: str, text: str, samples: Iterable[Sample]) -> Metric:
    name = f"shopfloor_{name}"
    family = name.removesuffix("_total")
    metric = Metric(family, text, "gauge" if family == name else "counter")
    for labels, value in samples:
        if value is not None:
            metric.add_sample(name, dict(labels), float(value))
    return metric
