"""`shopfloor status`: show the state of a running cell."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from controller.kernel.waits import listed
from controller.live.alarm_kinds import urgency
from shopfloor.cli import cell_options, operate
from shopfloor.cli.operate import Result
from shopfloor.cli.output import print_table
from shopfloor.common.dates import date_text, zone_note
from shopfloor.common.text import NO_VALUE, counted, figure, plain, say
from shopfloor.common.units import duration

SHOWN_JOBS = 30
SHOWN_NODES = 5


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its arguments."""
    parser.description = (
        "Show the state of a running cell: its alarms with their remedies, its tasks, devices and"
        " vehicles, and what each job waits for."
    )
    cell_options.add_daemon(parser, bare=True)


def run(args: Namespace) -> Result:
    """Ask the running controller for its status."""
    return operate.ask(args, "status")


def show(result: Result) -> None:
    """Print the cell's state, and its alarms, tasks, devices, vehicles and jobs."""
    floor = result["floor"]
    facts = [f"time {figure(result['time'])} {result['time_unit']}"]
    facts.append(f"{result['completed']:,} completed")
    if "open_orders" in floor:
        facts.append(counted(floor["open_orders"], "open order"))
    if "violations" in result:
        facts.append(counted(result["violations"], "violation"))
    operate.tell(result, f"{result['state'].upper()}; {', '.join(facts)}")
    zone = ZoneInfo(name) if (name := result.get("time_zone")) else None
    _show_alarms(result["alarms"], zone)
    _show_shelved(result.get("shelved", []), zone)
    if result["alarms"] or result.get("shelved"):
        say(f"\n{zone_note(zone)}")
    tasks = [_task(task) for task in result["tasks"]]
    _section(("task", "resource", "op", "state", "for", "started", "expected"), tasks, left=5)
    devices = [_device(device, floor) for device in result["devices"]]
    _section(("device", "driver", "link", "notes", "task", "round trip (ms)"), devices, left=4)
    if "closed_edges" in floor:
        _show_traffic(floor, result["time_unit"])
    else:
        vehicles = [
            (vehicle["name"], _cell(vehicle["at"]), _waits_for(vehicle))
            for vehicle in floor.get("vehicles", ())
        ]
        _section(("vehicle", "at", "waits for"), vehicles, left=3)
    _show_maintenance(result)
    _show_jobs(floor)


def _section(headings: Sequence[str], rows: Sequence[Sequence[object]], left: int) -> None:
    if rows:
        say()
        print_table(headings, rows, left)


def _cell(value: object) -> object:
    return NO_VALUE if value is None else value


def _show_alarms(alarms: list[dict[str, Any]], zone: tzinfo | None) -> None:
    if not alarms:
        say("No alarms.")
    # A daemon of an earlier release, which still runs after an upgrade, sends neither key.
    alarms = [{"title": alarm["subject"], "priority": "medium"} | alarm for alarm in alarms]
    for alarm in sorted(alarms, key=lambda it: urgency(it["cleared_at"], it["priority"], it["id"])):
        say(f"\nAlarm {alarm['id']} ({alarm['priority']} priority): {plain(alarm['title'])}")
        say(f"  {alarm['kind']}; {alarm['state']}; raised {date_text(alarm['raised_at'], zone)}")
        say(f"  {plain(alarm['text'])}")
        cleared = f"The alarm has cleared. `shopfloor acknowledge {alarm['id']}` removes it."
        say(f"  {cleared if alarm['state'] == 'cleared' else plain(alarm['remedy'])}")


def _show_shelved(shelved: list[dict[str, Any]], zone: tzinfo | None) -> None:
    rows = [
        (
            each["alarm"],
            each["title"],
            "active" if each["active"] else "cleared",
            each["who"],
            each["reason"],
            date_text(each["until_at"], zone),
        )
        for each in shelved
    ]
    _section(("shelved alarm", "title", "state", "by", "reason", "until"), rows, left=6)


def _task(task: dict[str, Any]) -> Sequence[object]:
    state = task["state"].replace("doubt", "in doubt") + ", overdue" * task["overdue"]
    state += f": {task['kept_back']}" if "kept_back" in task else ""
    times = figure(task["started"]), figure(task["expected"])
    return task["task"], task["resource"], task["op"], state, _cell(task["for"]), *times


def _device(device: dict[str, Any], floor: dict[str, Any]) -> Sequence[object]:
    stations = floor.get("stations", {}).values()
    machines = [machine for station in stations for machine in station["machines"]]
    resources = *machines, *floor.get("vehicles", ())
    out = {resource["name"] for resource in resources if not resource["in_service"]}
    notes = [*device["troubles"], *["out of service"] * (device["resource"] in out)]
    notes += [
        each[key]
        for each in resources
        if each["name"] == device["resource"]
        for key in ("closed", "problem")
        if each.get(key)
    ]
    linked = device["driver"] not in ("timed", "manual")
    round_trip = device["round_trip_ms"] if linked and device["link"] == "up" else None
    return (
        device["resource"],
        device["driver"],
        device["link"] if linked else NO_VALUE,
        ", ".join(notes),
        _cell(device["task"]),
        NO_VALUE if round_trip is None else f"{round_trip:.1f}",
    )


def _show_traffic(floor: dict[str, Any], time_unit: str) -> None:
    """Print the vehicles of a layout, its closed edges, and where vehicles waited longest."""
    headings = "vehicle", "at", "released", "planned", "load", "battery", "waits for"
    _section(headings, [_vehicle(vehicle) for vehicle in floor["vehicles"]], left=len(headings))
    closed = {frozenset(edge): edge for edge in reversed(floor["closed_edges"])}  # each only once
    _section(("closed edge between", "and"), sorted(closed.values()), left=2)
    worst = sorted(floor["waited"].items(), key=lambda item: -item[1])[:SHOWN_NODES]
    rows = [(node, duration(time, time_unit)) for node, time in worst]
    _section(("node", "vehicles waited"), rows, left=1)


def _vehicle(vehicle: dict[str, Any]) -> Sequence[object]:
    route, level = vehicle["route"], vehicle["battery"]
    doubt = " (assumed)" if vehicle.get("assumed") else ""
    battery = [f"{level}%"] * (level is not None) + ["charging"] * vehicle["charging"]
    return (
        vehicle["name"],
        "off the layout" if vehicle["at"] is None else f"{vehicle['at']}{doubt}",
        " > ".join(vehicle["reserved"]) or NO_VALUE,
        f"{counted(len(route), 'node')} to {route[-1]}" if route else NO_VALUE,
        ", ".join(f"job {job}" for job in vehicle["jobs"]) or NO_VALUE,
        ", ".join(battery) or NO_VALUE,
        _waits_for(vehicle),
    )


def _show_maintenance(result: Result) -> None:
    """Print a line for each planned maintenance of each machine."""
    rows = [
        (
            machine["name"],
            _cell(each["name"]),
            each["state"],
            ", ".join(each["crew"]) or NO_VALUE,
            _due_in(each, result["time"], result["time_unit"]),
        )
        for station in result["floor"].get("stations", {}).values()
        for machine in station["machines"]
        for each in machine.get("maintenance", ())
    ]
    _section(("machine", "maintenance", "state", "crew", "due in"), rows, left=5)


def _due_in(maintenance: dict[str, Any], now: float, unit: str) -> str:
    if maintenance["due_at"] is not None:
        return f"{figure(max(0.0, maintenance['due_at'] - now))} {unit}"
    if (left := maintenance["left"]) is None:
        return NO_VALUE
    is_count = maintenance["clock"] == "pieces"
    return counted(round(left), "piece") if is_count else f"{figure(left)} {unit} of work"


def _waits_for(waiting: dict[str, Any]) -> str:
    holders = f", held by {listed(waiting['holders'])}" if waiting["holders"] else ""
    return f"{waiting['needs']}{holders}"


def _show_jobs(floor: dict[str, Any]) -> None:
    if "jobs" in floor:
        keys = ["job", "part", "order", "step", "where"]
        jobs, total = floor["jobs"], floor["open_jobs"]
        if any(job.get("pieces", 1) > 1 for job in jobs):
            keys.insert(3, "pieces")
    else:
        keys, jobs, total = ["who", "block"], floor["entities"], floor["entity_count"]
    rows = [(*(_cell(job[key]) for key in keys), _waits_for(job)) for job in jobs[:SHOWN_JOBS]]
    _section((*keys, "waits for"), rows, left=len(keys) + 1)
    if total > len(rows):
        say(f"and {total - len(rows):,} more")
