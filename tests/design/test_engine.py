"""The compiled engine against exact answers, the block engine, and the laws of its times."""

import json
import random
from ctypes import addressof
from functools import reduce
from operator import getitem

import numpy as np
import pytest
import tomli_w
from scipy import stats

from controller.errors import BadInput, Deadlock
from models.analysis.scope import PAC_POLICIES
from models.build import build_model
from models.compiled import loop, records
from models.compiled.layout import Layout
from models.compiled.simulation import CompiledPlant
from models.compiled.support import RULES, TIME_BASED_RULES, unsupported_keys
from models.floor.measures import measures
from models.floor.simulation import simulate_floor
from models.plant.reader import parse_plant
from models.plant.schema import Control
from models.state import catalog
from shopfloor.studies.simulation.intervals import t_quantile
from tests.support.cases import CASES
from tests.support.command import shopfloor

EXPECTED = json.loads((CASES / "expected.json").read_text())


def random_plant(rng, time):
    """Any mix of the engine's features. `time(mean)` writes a time."""
    maybe, pick = (lambda share: rng.random() < share), rng.choice

    def rules():
        choices = [
            pick(TIME_BASED_RULES),
            *(rule for rule in RULES if rule not in TIME_BASED_RULES),
        ]
        return rng.sample(choices, rng.randint(1, 4)) if maybe(0.7) else choices[:1]

    stations = {f"s{n}": {"machines": pick((1, 1, 2, 3))} for n in range(rng.randint(1, 4))}
    for station in stations.values():
        if maybe(0.35):
            station["failures"] = {
                "uptime": time(pick((3, 4, 7))),
                "repair": time(pick((0, 1, 2))),
                "clock": pick(("busy", "calendar")),
            }
        if maybe(0.3):
            station["dispatch"] = rules()
    parts = {"raw": {"travel": time(pick((0, 1)))}}
    for name in "abcde"[: rng.randint(1, 5)]:
        needs = {other: pick((1, 1, 2)) for other in parts if maybe(0.35)}
        route = [
            {
                "station": pick(list(stations)),
                "time": time(pick((0.5, 1, 1, 2) if place == 0 else (0, 0.3, 1))),
                "setup": time(pick((0, 0, 0.5, 1))),
            }
            for place in range(rng.randint(1, 3))
        ]
        parts[name] = {"needs": needs, "route": route, "travel": time(pick((0, 0, 1, 1.5)))}
    made = list(parts)[1:]
    products = [
        name for name in made if not any(name in part.get("needs", ()) for part in parts.values())
    ]
    demand = {
        name: {"unlimited": True}
        if maybe(0.2)
        else {"every": time(pick((2, 3, 5, 8))), "unmet": pick(("backorder", "lost"))}
        for name in made
        if name in products or maybe(0.2)
    }

    def counts(low, high, names=made):
        return {name: rng.randint(low, high) for name in names}

    policy = pick((*PAC_POLICIES, "pac", "pac"))
    control = {
        "kanban": {"cards": counts(1, 4)},
        "conwip": {"cards": counts(1, 4, demand)},
        "base-stock": {"stock": counts(0, 3)},
        "local": {"buffers": counts(0, 2, [name for name in made if name not in products])},
        "pac": {
            "stock": counts(0, 4),
            "tags": counts(3, 5),
            "batch": counts(1, 3),
            "delay": {name: time(pick((0, 0, 1, 3))) for name in made},
        },
    }.get(policy, {}) | {"policy": policy, "dispatch": rules()}
    document = {"stations": stations, "parts": parts, "demand": demand, "control": control}
    try:
        return parse_plant(tomli_w.dumps(document))
    except BadInput as error:
        assert "control" in str(error)  # noqa: PT017  (a setting that must deadlock)
        return random_plant(rng, time)


def flat(tables, path=""):
    found = {}
    for name, value in tables.items():
        if isinstance(value, dict):
            found |= flat(value, f"{path}{name}.")
        elif value is not None:
            found[path + name] = value
    return found


def outcome(simulate):
    try:
        run = simulate()
        run.state.splits_time = False  # the compiled engine does not divide a machine's time
        return flat(measures(run))
    except Deadlock:
        return {"deadlock": 1}


def on_both(plant, until, warmup, seed=0):
    return (
        outcome(lambda: CompiledPlant(plant).simulate(until, warmup, seed)),
        outcome(
            lambda: simulate_floor(build_model(plant), [], until=until, warmup=warmup, seed=seed)
        ),
    )


@pytest.mark.parametrize("case", [name for name in EXPECTED if not name.startswith("fluid")])
def test_it_agrees_with_the_exact_answers(case):
    times = "--until", 250_000, "--warmup", 1_000, "--replications", 10
    result = shopfloor("simulate", CASES / f"{case}.toml", *times, "--engine", "compiled", "--json")
    widening = t_quantile(9, 0.999) / t_quantile(9)  # there are some forty intervals
    for path, exact in EXPECTED[case].items():
        measure = reduce(getitem, path.split("."), result.json)
        assert measure["ci95"] < 0.02 * exact, f"{path}: too wide to show anything"
        assert abs(measure["mean"] - exact) <= widening * measure["ci95"] + 1e-5, path


def test_with_constant_times_it_equals_the_block_engine():
    busy = 0
    for seed in range(150):
        rng = random.Random(seed)
        plant = random_plant(rng, time=float)
        assert not unsupported_keys(plant)
        compiled, blocks = on_both(plant, until=120, warmup=rng.choice((0, 20)))
        assert compiled == pytest.approx(blocks, rel=1e-9, abs=1e-9), f"seed {seed}"
        busy += compiled.get("completed", 0) > 5
    assert busy > 100


def test_it_finds_the_deadlocks_that_the_block_engine_finds():
    stuck = 0
    for seed in range(80):
        rng = random.Random(seed)
        plant = random_plant(rng, time=float)
        tags = {name: rng.randint(1, 4) for name, part in plant.parts.items() if part.route}
        batch = {name: rng.randint(1, most) for name, most in tags.items()}
        stock = {name: rng.randint(0, 2) for name in tags}
        control = Control(policy="pac", stock=stock, tags=tags, batch=batch)
        compiled, blocks = on_both(plant.model_copy(update={"control": control}), 60, 0)
        assert compiled == pytest.approx(blocks, rel=1e-9, abs=1e-9), f"seed {seed}"
        stuck += "deadlock" in blocks
    assert 10 < stuck < 70


def test_with_random_times_it_agrees_with_the_block_engine_within_intervals():
    def time(mean):
        return mean and rng.choice(
            (
                f"exponential({mean})",
                f"uniform(0, {2 * mean})",
                f"lognormal({mean}, {mean / 2})",
                f"normal({mean}, {mean})",
                f"weibull(shape=2, scale={mean})",
                f"gamma(shape=2, scale={mean / 2})",
            )
        )

    inside = []
    for seed in range(8):
        rng = random.Random(seed)
        plant = random_plant(rng, time)
        compiled, blocks = zip(*(on_both(plant, 250, 50, seed) for seed in range(12)), strict=True)
        for name in ("throughput", "wip", "stock", "utilization"):
            ours, theirs = (
                np.array([run.get(name, 0) for run in runs]) for runs in (compiled, blocks)
            )
            error = np.hypot(stats.sem(ours), stats.sem(theirs)) + 1e-9
            gap = abs(ours.mean() - theirs.mean())
            assert gap <= t_quantile(11, 0.999) * error, f"seed {seed}: {name}"
            inside.append(gap <= t_quantile(22) * error)
    assert np.mean(inside) > 0.85


def times_of(written, count, seed=0):
    """The times between the customers of a plant, read off the engine's own stream."""
    plant = parse_plant(f"""
        stations.s = {{}}
        parts.p.route = [{{ station = "s", time = 1 }}]
        demand.p = {{ every = "{written}", unmet = "lost" }}
    """)
    layout = Layout(plant, catalog.parts(plant), seed, 8)
    stream, times = records.Stream.from_address(layout.stores["p"].every), []
    while len(times) < count:
        loop.load()(addressof(layout.run), 1e300, records.BATCH)
        times += stream.variates
    return np.array(times)


@pytest.mark.parametrize(
    ("written", "law"),
    [
        ("exponential(3)", stats.expon(scale=3)),
        ("uniform(1, 4)", stats.uniform(1, 3)),
        ("triangular(1, 2, 5)", stats.triang(0.25, 1, 4)),
        ("normal(1, 2)", stats.truncnorm(-0.5, np.inf, 1, 2)),
        ("lognormal(4, 3)", stats.lognorm(np.sqrt(np.log(25 / 16)), scale=16 / 5)),
        ("weibull(shape=1.5, scale=2)", stats.weibull_min(1.5, scale=2)),
        ("gamma(shape=2.5, scale=2)", stats.gamma(2.5, scale=2)),
        ("gamma(shape=0.4, scale=2)", stats.gamma(0.4, scale=2)),
    ],
)
def test_times_follow_their_law(written, law):
    times = times_of(written, 50_000)
    assert stats.kstest(times, law.cdf).pvalue > 0.001
    assert abs(np.corrcoef(times[1:], times[:-1])[0, 1]) < 0.02


def test_geometric_times_follow_their_law():
    times = times_of("geometric(4)", 50_000)
    shares = [np.mean(times == value) for value in range(5)]
    assert shares == pytest.approx(stats.geom(0.25).pmf(range(5)), abs=0.006)


def test_a_changed_time_uses_the_same_random_numbers():
    assert times_of("exponential(6)", 500) == pytest.approx(2 * times_of("exponential(3)", 500))
    assert not np.isin(
        times_of("exponential(3)", 500, seed=1), times_of("exponential(3)", 500)
    ).any()


def test_a_queue_that_outgrows_its_memory_gives_the_same_figures():
    plant = parse_plant((CASES / "fluid-overloaded.toml").read_text())
    compiled, blocks = on_both(plant, until=400, warmup=10)
    assert compiled == pytest.approx(blocks)
    assert compiled["wip"] > 600
