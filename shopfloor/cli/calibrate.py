"""`shopfloor calibrate`: fit the plant file's times to the times in the journal."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from controller.errors import BadInput
from controller.journal import reading
from models.analysis.fits import MIN_MEASUREMENTS
from models.plant.reader import load_plant
from models.plant.rewriting import check_target, write_copy
from shopfloor.cli import cell_options, options
from shopfloor.cli.output import INTERVAL_NOTE, print_table
from shopfloor.common.model_files import is_model_file
from shopfloor.common.text import NO_VALUE, figure, plain, say
from shopfloor.history.calibration.drift import HAS_CREW, findings
from shopfloor.history.calibration.measuring import measure
from shopfloor.history.period import extent

JITTER_MS = 20  # how late the controller may see a task's end, in addition to the poll interval
DEFAULT_POLL_MS = 10
LARGE_DRIFT = 0.1


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its arguments."""
    parser.description = (
        "Compare the processing, setup and failure times in the plant file with the times that the"
        " journal measured, and fit a distribution where they differ. The plant file is never"
        " changed."
    )
    cell_options.add_journal(parser)
    cell_options.add_period(parser)
    options.add_output(
        parser, "FILE", "write a copy of the plant file with the fitted times", type=Path
    )


def run(args: Namespace) -> dict[str, Any]:
    """Measure and fit each time of the plant, and write the copy if one is asked for."""
    cell = cell_options.locate_journal(args)
    if is_model_file(cell.plant):
        raise BadInput(
            f"{cell.plant}: This file is a block model. Only a plant file can be calibrated."
        )
    if args.output:
        check_target(args.output)
    plant = load_plant(cell.plant)
    with reading.reading(cell.folder) as database:
        meta = reading.read_meta(database)
        if meta["run"]["unit_s"] != plant.unit_s:
            raise BadInput(
                f"{cell.plant}: time_unit: The journal was written with another time unit."
                " Change the key back to that unit."
            )
        whole = extent(database)
        window = whole.within(args.start, args.end)
        if window.start > window.end:
            first, last = whole.window.start, whole.window.end
            raise BadInput(
                f"The period is empty. The history runs from time {first:g} to {last:g}."
            )
        measured = measure(database, plant, window, meta.get("date_origin") or window.at(0))
    resolutions = {
        name: (cell.poll_ms.get(name, DEFAULT_POLL_MS) + JITTER_MS) / 1000 / window.unit_s
        for name in plant.stations
    }
    found = list(findings(plant, measured, resolutions))
    changes = {
        finding.key: finding.fitted
        for finding in found
        if finding.fitted and finding.verdict == "changed"
    }
    return {
        "name": plant.name,
        "mode": cell.mode,
        "time_unit": plant.time_unit,
        "from": window.start,
        "to": window.end,
        "times": [finding.data() for finding in found],
        "left_out": dict(measured.left_out),
        "files": list(
            map(str, write_copy(cell.plant, args.output, changes) if args.output else ())
        ),
    }


def show(result: dict[str, Any]) -> None:
    """Print each time as it is written, measured and fitted."""
    say(
        f"{plain(result['name'])} ({result['mode']}), from time {figure(result['from'])} to"
        f" {figure(result['to'])} {result['time_unit']}.\n{INTERVAL_NOTE}\n"
    )
    rows = [
        (
            finding["key"],
            finding["written"] or NO_VALUE,
            finding["fitted"] if finding["verdict"] == "changed" else f"({finding['verdict']})",
            f"{finding['count']:,}",
            figure(finding["measured"]["mean"], finding["measured"]["ci95"]),
            NO_VALUE if finding["drift"] is None else f"{finding['drift']:+.1%}",
        )
        for finding in result["times"]
    ]
    print_table(("time", "written", "fitted", "count", "measured mean", "drift"), rows, left=3)
    say()
    verdicts = [finding["verdict"] for finding in result["times"]]
    if "too few" in verdicts:
        say(f"A time with fewer than {MIN_MEASUREMENTS} measurements stays as it is written.")
    agreeing = (each["drift"] or 0 for each in result["times"] if each["verdict"] == "agrees")
    if any(abs(drift) > LARGE_DRIFT for drift in agreeing):
        say("A time also agrees if its drift could be due to chance, or to the delay of a poll.")
    if HAS_CREW in verdicts:
        say("A repair that has a crew stays as it is written. Its measurements include the wait.")
    if left_out := result["left_out"]:
        say(f"Tasks left out: {', '.join(f'{count:,} {why}' for why, count in left_out.items())}.")
    if result["mode"] == "dry-run":
        say("These times come from the emulator. They say nothing about the real floor.")
    for file in result["files"]:
        say(f"Wrote {plain(file)}.")
    if "changed" in verdicts and not result["files"]:
        say("Nothing was written. Add -o FILE to write a copy of the plant with the fitted times.")
