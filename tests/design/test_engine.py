"""The compiled engine against exact answers, the block engine, and the laws of its times."""

import json
import random
from collections import Counter
from ctypes import addressof
from functools import partial, reduce
from operator import getitem

import numpy as np
import pytest
from scipy import stats

from benchmarks.real_line_speed import real_line
from controller.errors import BadInput, Deadlock
from models.compiled import loop, records
from models.compiled.layout import Layout
from models.compiled.simulation import CompiledPlant
from models.compiled.support import unsupported_keys
from models.floor.measures import measures
from models.plant.load import STATES
from models.plant.reader import parse_plant
from models.plant.schema import Control
from models.state import catalog
from shopfloor.studies.simulation.intervals import t_quantile
from tests.support.both_engines import FEATURES, add_scarce_room, on_both, outcome, random_plant
from tests.support.cases import CASES
from tests.support.command import shopfloor

EXPECTED = json.loads((CASES / "expected.json").read_text())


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


def plant_with_features(seed, time=float):
    rng = random.Random(seed)
    return random_plant(rng, time, [add for add in FEATURES if rng.random() < 0.6])


def test_with_room_options_lots_families_and_calendars_it_equals_the_block_engine():
    seen = Counter()
    for seed in range(120):
        plant = plant_with_features(seed)
        assert not unsupported_keys(plant)
        compiled, blocks = on_both(plant, until=100, warmup=20 * (seed % 2))
        assert compiled == pytest.approx(blocks, rel=1e-9, abs=1e-9), f"seed {seed}"
        seen.update({name.split(".")[-1] for name, value in compiled.items() if value})
    assert min(seen[name] for name in ("completed", *STATES)) > 20


def test_with_free_admission_it_locks_when_the_block_engine_locks():
    stuck = 0
    for seed in range(60):
        rng = random.Random(seed)
        plant = random_plant(rng, float, (*rng.sample(FEATURES, 2), add_scarce_room))
        compiled, blocks = on_both(plant, 60, 0)
        assert compiled == pytest.approx(blocks, rel=1e-9, abs=1e-9), f"seed {seed}"
        stuck += "deadlock" in blocks
    assert 5 < stuck < 50


def test_a_published_line_with_shifts_makes_its_published_throughput():
    plant = CompiledPlant(parse_plant(real_line()))
    runs = (plant.simulate(30 * 86_400, 86_400, seed) for seed in range(100))
    per_hour = np.mean([measures(run)["throughput"] * 3600 for run in runs])
    assert per_hour == pytest.approx(7.38, abs=0.1)


def test_a_circle_of_full_stations_is_described():
    """Both parts arrive at time 4, and each wants the other's machine at time 5."""
    plant = parse_plant("""
        stations = { a.room = 0, b.room = 0 }
        parts.x.route = [{ station = "a", time = 1 }, { station = "b", time = 1 }]
        parts.y.route = [{ station = "b", time = 1 }, { station = "a", time = 1 }]
        demand = { x.every = 4, y.every = 4 }
        control.admission = "free"
    """)
    with pytest.raises(Deadlock) as found:
        CompiledPlant(plant).simulate(1e6, 0, 0)
    assert found.value.time == 5
    assert found.value.waits == [
        "job 1 (x) waits at 'place' for a place at b, which holds job 2 (y)",
        "job 2 (y) waits at 'place' for a place at a, which holds job 1 (x)",
    ]


def test_an_estimate_may_reach_weeks_beyond_the_end_of_the_run():
    plant = parse_plant("""
        time_unit = "h"
        calendars = { short.open = ["mon 00:00-03:00"], long.open = ["mon-tue 00:00-04:00"] }
        stations = { a.calendar = "short", b.calendar = "long" }
        parts.p.route = [{ options = [{ station = "a" }, { station = "b" }], time = 2 }]
        demand.p.every = 1
    """)
    compiled, blocks = on_both(plant, until=60, warmup=0)
    assert compiled == pytest.approx(blocks)
    assert compiled["by_station.b.wip"] > compiled["by_station.a.wip"] > 5


def test_the_random_option_rule_gives_each_option_its_share():
    plant = parse_plant("""
        stations = { a = {}, b = {}, c = {} }
        parts.p.route = [
            { options = [{ station = "a" }, { station = "b" }, { station = "c" }], time = 1 },
        ]
        demand.p.every = 2
        control.option = "random"
    """)
    first, second = (measures(CompiledPlant(plant).simulate(6e4, 0, seed)) for seed in (1, 2))
    made = [station["completed"] for station in first["by_station"].values()]
    assert made == pytest.approx([10_000] * 3, rel=0.04)
    assert first["by_station"] != second["by_station"]


def test_a_run_does_not_depend_on_the_runs_before_it():
    for seed in range(20):
        plant = plant_with_features(seed, lambda mean: mean and f"exponential({mean})")
        used = CompiledPlant(plant)
        outcome(partial(used.simulate, 50, 0, 1))
        again = outcome(partial(used.simulate, 40, 10, 2))
        assert again == outcome(partial(CompiledPlant(plant).simulate, 40, 10, 2)), f"seed {seed}"


def test_a_calendar_that_has_ended_is_refused():
    plant = parse_plant("""
        calendars.once.open = ["2027-03-01"]
        stations.s.calendar = "once"
        parts.p.route = [{ station = "s", time = 1 }]
        demand.p.every = 2
    """)
    with pytest.raises(BadInput, match=r"calendars\.once: .* has no date"):
        CompiledPlant(plant).simulate(10, 0, 0)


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
    for seed in range(14):
        rng = random.Random(seed)
        plant = random_plant(rng, time, rng.sample(FEATURES, 3) if seed >= 8 else ())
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
    layout = Layout(plant, catalog.parts(plant), 8, 0)
    layout.memory.reset(seed)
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
