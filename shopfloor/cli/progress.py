"""Shows the demo's progress: a live picture on a terminal, and one line for each job elsewhere."""

import asyncio
import sys
from pathlib import Path
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from controller.live.history import Event
from models.floor.describe import describe
from shopfloor.common.text import plain
from shopfloor.daemon.running_cell import RunningCell

FRAME_S = 0.2
COLOURS = ("cyan", "green", "yellow", "magenta", "blue")  # of parts

Floor = dict[str, Any]


async def show_progress(config_path: Path, cell: RunningCell) -> None:
    """Show the progress on standard error until this task is cancelled."""
    _line(
        f"{cell.model.name}: The controller runs against the emulator, over Modbus TCP, at"
        f" {cell.executive.settings.speed:g} times real time."
    )
    _line(f"In another terminal, try: shopfloor status {config_path}")
    console = Console(file=sys.stderr)
    if console.is_terminal and not console.is_dumb_terminal:
        await _animate(cell, console)
    else:
        cell.executive.history.listeners.append(_print_event)
        await asyncio.Event().wait()


def _line(text: str) -> None:
    sys.stderr.write(f"{plain(text)}\n")


def _print_event(event: Event) -> None:
    data = event.data
    if event.kind == "job":
        _line(f"{event.time:7.0f}  job {data['job']} ({data['part']}) is {data['state']}")
    elif event.kind == "order" and data["state"] == "done":
        _line(f"{event.time:7.0f}  order {data['id']} is done")


async def _animate(cell: RunningCell, console: Console) -> None:
    with Live(console=console, auto_refresh=False) as live:
        try:
            while True:
                live.update(_Picture(cell).render(), refresh=True)
                await asyncio.sleep(FRAME_S)
        finally:
            live.update(_Picture(cell).render())


class _Picture:
    def __init__(self, cell: RunningCell) -> None:
        self._cell, self._summary = cell, cell.summary()
        self._floor: Floor = describe(cell.executive.run)
        self._jobs = {job["job"]: job for job in self._floor["jobs"]}
        parts = enumerate(cell.require_plant().parts)
        self._colours = {part: COLOURS[number % len(COLOURS)] for number, part in parts}

    def render(self) -> Group:
        return Group(Text(), self._stations(), Text(), self._vehicles(), Text(), self._totals())

    def _job(self, number: int | None, text: str | None = None) -> Text:
        if (job := self._jobs.get(number)) is None:
            return Text(text or "idle", "dim")
        return Text(text or f"{job['part']} {number}", self._colours[job["part"]])

    def _stations(self) -> Table:
        table = _columns(("machine", 13), ("job", 12), ("", 10), ("carousel", 32))
        for name, station in self._floor["stations"].items():
            slots = self._floor["carousels"].get(f"{name}-carousel", {}).get("slots", [])
            carousel = Text(" ").join(self._job(job, "●" if job else "·") for job in slots)
            for machine in station["machines"]:
                doing = "working" if machine["processing"] else "handling" if machine["job"] else ""
                table.add_row(Text(machine["name"]), self._job(machine["job"]), doing, carousel)
                carousel = Text()
        return table

    def _vehicles(self) -> Table:
        on_layout = "closed_edges" in self._floor
        place = "node, and released nodes" if on_layout else "segment, and reserved segments"
        table = _columns(("vehicle", 13), ("job", 12), ("", 10), (place, 32))
        for vehicle in self._floor["vehicles"]:
            doing = "carrying" if vehicle["loaded"] else "fetching" if vehicle["job"] else ""
            way = Text.assemble(
                str(vehicle["at"]), *((f" › {at}", "dim") for at in vehicle["reserved"][:5])
            )
            table.add_row(Text(vehicle["name"]), self._job(vehicle["job"]), doing, way)
        return table

    def _totals(self) -> Table:
        executive, summary = self._cell.executive, self._summary
        made = summary["completed"]
        ordered = made + self._floor["open_jobs"]
        text = Text(
            f"{made} of {ordered} made · {executive.clock.now():,.0f} {summary['time_unit']}"
            f" · {executive.run.issued:,} commands · {summary['violations']} violations"
        )
        if executive.hold.active:
            text.append(" · HELD", "bold red")
        row = Table.grid(padding=(0, 1))
        row.add_row(ProgressBar(max(ordered, 1), made, width=20, complete_style="green"), text)
        return row


def _columns(*columns: tuple[str, int]) -> Table:
    table = Table(box=None, pad_edge=False)
    for heading, width in columns:
        table.add_column(heading, width=width, no_wrap=True)
    return table
