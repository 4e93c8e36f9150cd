"""Reproduce Sader and Sorensen's scenarios (Figures 5 to 13) and comparisons (Figures 14 and 15).

python benchmarks/fluid_paper.py scenarios FOLDER
python benchmarks/fluid_paper.py compare
"""

import argparse
import math
import sys
import tomllib
from importlib.resources import files
from itertools import product
from pathlib import Path

import numpy as np
from scipy.stats import ttest_rel

from models.analysis.fluid import tool
from models.analysis.fluid.solver import Redraw
from models.build import build_model
from models.plant.reader import parse_plant
from models.plant.schema import Plant
from shopfloor.studies.simulation.plants import replicate
from shopfloor.studies.simulation.replications import Experiment

TEXT = (files("shopfloor.examples") / "fluid-line.toml").read_text()
MACHINES = 10
SECOND_STATION = {  # its time and its machines
    "no bottleneck": (1.0, 10),
    "a bottleneck": (1.1, 10),
    "the bottleneck relieved": (1.1, 11),
}
# No uniform time has a cv above 1/√3, so pooling cannot match a station's above 0.18.
COMPARISONS = ((14, "uniform", (0.1, 0.18, 0.25)), (15, "gamma", (0.1, 0.25)))
POSITIONS = ("beginning", "middle", "end")


def line(times, second_machines=MACHINES) -> Plant:
    data = tomllib.loads(TEXT)
    data["stations"]["second"]["machines"] = second_machines
    for step, time in zip(data["parts"]["unit"]["route"], times, strict=True):
        step["time"] = time
    return Plant.model_validate(data)


def scenarios():
    """Yield each figure's number, title and result. As in the paper, all use the same seed."""
    cases = product((0, 0.05, 0.25), SECOND_STATION.items())
    for number, (cv, (name, (time, machines))) in enumerate(cases, 5):
        redraw = Redraw(fit=("uniform", cv)) if cv else None
        result = tool.analyze(line([1, time, 1], machines), 60, redraw=redraw)
        yield number, f"Figure {number}: cv {cv:g}, {name}", result


def draw(folder: Path) -> None:
    from matplotlib.figure import Figure

    from models.analysis.fluid import plots

    folder.mkdir(parents=True, exist_ok=True)
    sheet = Figure(figsize=(16, 14), layout="constrained")
    print(f"{'':46}  WIP at 60 min         flow out at 60 min")
    for panel, (number, title, result) in zip(
        sheet.subfigures(3, 3).flat, scenarios(), strict=True
    ):
        plots.draw_over_time(panel, result, title, "min")
        plots.over_time(result, title, "min").savefig(folder / f"figure-{number:02}.png", dpi=130)
        stations = result["by_station"].values()
        cells = [f"{station[name]:6.2f}" for name in ("wip", "throughput") for station in stations]
        print(f"{title:46}", *cells)
    sheet.savefig(folder / "figures-05-to-13.png", dpi=90)
    plots.circuit(parse_plant(TEXT)).savefig(folder / "figure-04.png", dpi=130)


def machine_time(kind: str, time: float, cv: float):
    """Return one machine's time in the discrete line, whose station must vary as the fluid's does.

    Ten independent machines vary √10 times less together than each does alone. The paper names
    this pooling adjustment, but gives no formula. The mean is `time`, so the loads are equal.
    """
    pooled = cv * math.sqrt(MACHINES)
    if kind == "gamma":
        return f"gamma(shape={pooled**-2}, scale={time * pooled**2})"
    half = time * min(pooled * math.sqrt(3), 1)
    return f"uniform({time - half}, {time + half})"


def difference(kind, cv, loads, replications, until):
    """Return each station's difference in mean WIP (fluid to discrete, in %), and its p-value."""
    experiment = Experiment(until, replications=replications)
    redraw = Redraw(fit=(kind, cv), seeds=list(experiment.seeds()))
    fluid = tool.solve(line(loads), until, redraw=redraw)[1].mean_wip
    model = build_model(line([machine_time(kind, load, cv) for load in loads]))
    runs = replicate(model, [], experiment)
    discrete = np.array(
        [[station["wip"] for station in run["by_station"].values()] for run in runs]
    ).T
    percent = 100 * (fluid.mean(axis=1) / discrete.mean(axis=1) - 1)
    return percent, ttest_rel(fluid, discrete, axis=1).pvalue


def compare(replications: int, until: float) -> None:
    for number, kind, cvs in COMPARISONS:
        print(f"\nFigure {number}, {kind} times: mean WIP, fluid relative to discrete model, in %")
        print("cv    others  bottleneck     WIP1     WIP2     WIP3   (* significant at 95%)")
        for cv in cvs:
            found, significant = [], 0
            for others, position in product((0.9, 0.95), POSITIONS):
                loads = [0.97 if place == position else others for place in POSITIONS]
                percent, p = difference(kind, cv, loads, replications, until)
                cells = map("{:+7.1f}{}".format, percent, np.where(p < 0.05, "*", " "))
                print(f"{cv:<5} {others:<7.0%} {position:11}", *cells, flush=True)
                found += list(percent)
                significant += sum(p < 0.05)
            print(
                f"  From {min(found):+.1f}% to {max(found):+.1f}%; the median size is"
                f" {np.median(np.abs(found)):.1f}%, and {significant} of 18 are significant."
            )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("scenarios").add_argument("folder", type=Path)
    comparing = commands.add_parser("compare")
    comparing.add_argument("--replications", type=int, default=10)
    comparing.add_argument("--until", type=float, default=600)
    args = parser.parse_args()
    if args.command == "scenarios":
        draw(args.folder)
    else:
        compare(args.replications, args.until)
    return 0


if __name__ == "__main__":
    sys.exit(main())
