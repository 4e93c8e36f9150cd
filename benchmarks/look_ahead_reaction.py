"""Check that look-ahead keeps its deadline, and does not delay the other commands.

python benchmarks/look_ahead_reaction.py [--rounds 6] [--tasks 400]

One job goes through the mill again and again, so the mill never has a choice, and its reactions
are measured. Meanwhile a saw and an oven work through a backlog, with a choice after every task.
"""

import sys
import time

import tomli_w

from benchmarks.figures import at_most
from benchmarks.reaction import POLL_MS, arguments, compare, plc
from controller.journal import reading
from controller.live import replay
from models.build import build_model
from models.plant.reader import parse_plant
from tests.support.daemon import tcp, until

DEADLINE_MS = 500
decisions_s = []


def plant(tasks, control):
    def step(station, low, high):
        return {"station": station, "time": f"uniform({low}, {high})"}

    return tomli_w.dumps({
        "time_unit": "s",
        "stations": {"mill": {}, "saw": {}, "oven": {}},
        "parts": {
            "pin": {"route": [step("mill", 0.005, 0.025)] * tasks},
            "bar": {"route": [step("saw", 0.1, 0.3), step("oven", 0.3, 0.5)]},
            "rod": {"route": [step("oven", 0.1, 0.2), step("saw", 0.3, 0.5)]},
        },
        "control": control,
    })  # fmt: skip


def run(site, tasks, control):
    beside = {name: tcp(site.free_port(), poll_ms=POLL_MS) for name in ("saw", "oven")}
    backlog = tasks // 20
    with plc(site, plant(tasks, control), beside):
        orders = site.orders("P,pin,1", f"B,bar,{backlog}", f"R,rod,{backlog}")
        daemon = site.run("--orders", orders).started()
        until(lambda: _pin_is_made(daemon), patience_s=60 + tasks)
        counts = site.status()["look_ahead"]
        daemon.stop()
    return counts


def _pin_is_made(daemon):
    time.sleep(0.25)  # reading the log all the time would take a core from what is measured
    return any(order["id"] == "P" and order["state"] == "done" for order in daemon.logged("order"))


def plain(site, tasks):
    run(site, tasks, {})


def looking_ahead(site, tasks):
    counts = run(site, tasks, {"look_ahead": {"objective": "makespan", "deadline_ms": DEADLINE_MS}})
    print(f"{counts['decisions']} decisions, {counts['by_rule']} of them left to the plain rule")
    decisions_s.extend(open_times_s(site.state))


def open_times_s(folder):
    """Replay the journal, and yield how long each decision was open."""
    opened = {}
    with reading.reading(folder) as database:
        for segment in reading.read_segments(database):
            model = build_model(parse_plant(segment.snapshot.model_source.text))
            run, _ = replay.recover(model, reading.JournalSegment(segment.snapshot, []))
            for record in segment.steps:
                assert replay.play(run, [record]) is None
                question = model.question(run)
                for earlier in opened.keys() - {question}:
                    yield record.time - opened.pop(earlier)
                if question:
                    opened.setdefault(question, record.time)


def main():
    args = arguments(__doc__)
    p99s = compare({"look-ahead": looking_ahead, "plain": plain}, args.rounds, args.tasks)
    ratio = p99s["look-ahead"] / p99s["plain"]
    return not all([
        at_most("Longest decision, ms", max(decisions_s) * 1e3, DEADLINE_MS),
        at_most("Reaction (p99) with look-ahead, relative to the plain rule", ratio, 1.2),
    ])  # fmt: skip


if __name__ == "__main__":
    sys.exit(main())
