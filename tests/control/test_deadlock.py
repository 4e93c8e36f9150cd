"""Settings that must deadlock are refused, and runs that do are reported."""

import random
import tomllib
from collections import Counter

import pytest

from controller.errors import BadInput, Deadlock
from models.build import build_model
from models.floor.simulation import simulate_floor
from models.plant.checks import plant_problems
from models.plant.reader import parse_plant
from models.plant.schema import Plant
from tests.support.command import shopfloor
from tests.support.shops import Live, order, part, shop
from tests.support.small_plants import simulated

LINE = {"gear": part(("mill", 1)), "box": part(("bench", 1), needs={"gear": 1})}
BUSY = {"other": part(("saw", 5))}, {"other": {"every": 5}}  # never idle, and never stuck


def pac(demand=None, parts=LINE, **settings):
    return shop(parts, demand=demand or {}, control={"policy": "pac", **settings})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            pac(tags={"gear": 2}, batch={"gear": 3}),
            "A batch of 3 can never form, because the number of process tags is only 2",
        ),
        (
            pac(tags={"box": 2}, batch={"gear": 3}),
            "control.batch.gear: These settings must deadlock.* 2 order tags of a batch of 3"
            ".* of 'box' wait",
        ),
        (
            pac({"box": {"every": 1, "unmet": "lost"}}, stock={"box": 1}, batch={"box": 2}),
            "control.batch.box: These settings must deadlock.* 1 order tags of a batch of 2",
        ),
        (pac({"box": {"unlimited": True}}, batch={"box": 2}), "These settings must deadlock"),
        (
            shop(
                LINE,
                {"mill": {"batch": {"size": 4, "least": 3}}},
                control={"policy": "kanban", "cards": {"gear": 2, "box": 2}},
            ),
            "wait for ever for 3 jobs of 'gear', because the part's cards or holds allow only 2",
        ),
    ],
    ids=range(5),
)
def test_check_refuses_a_setting_that_must_deadlock(text, cause, tmp_path):
    with pytest.raises(BadInput, match=cause):
        parse_plant(text)
    (tmp_path / "plant.toml").write_text(text)
    assert shopfloor("check", tmp_path / "plant.toml").code == 2


def test_on_a_line_check_refuses_just_the_settings_that_come_to_a_stop():
    """The judge is the run itself: does it still deliver, long after its start?"""
    verdicts = Counter()
    for seed in range(150):
        rng = random.Random(seed)
        parts = {"p0": part(("s0", "uniform(0.1, 0.3)"))}
        for n in range(1, rng.randint(2, 3)):
            parts[f"p{n}"] = part(
                (f"s{n}", "uniform(0.1, 0.3)"), needs={f"p{n - 1}": rng.randint(1, 2)}
            )
        product, batch = list(parts)[-1], {name: rng.randint(1, 4) for name in parts}
        demand = rng.choice([{"every": 1}, {"every": 1, "unmet": "lost"}, {"unlimited": True}])
        stock = {name: rng.randint(name == product, 2) for name in parts}
        tags = {name: r + rng.randint(0, 1) for name, r in batch.items()}
        text = pac({product: demand}, parts, stock=stock, tags=tags, batch=batch)
        plant = Plant.model_validate(tomllib.loads(text))
        refused = bool(plant_problems(plant))
        try:
            run = simulate_floor(build_model(plant), [], until=60, warmup=40, seed=seed)
            stopped = False
            assert run.state.stores[product].counts.completed, f"seed {seed}: stuck, and unreported"
        except Deadlock:
            stopped = True
        assert refused == stopped, seed
        verdicts[stopped] += 1
    assert min(verdicts[True], verdicts[False]) > 25


@pytest.mark.parametrize("until", [None, 100])
def test_a_last_order_short_of_a_batch_is_reported_while_other_demand_goes_on(until):
    text = pac(BUSY[1], LINE | BUSY[0], tags={"gear": 2}, batch={"gear": 2})
    with pytest.raises(Deadlock) as caught:
        simulated(text, order("box", quantity=3), until=until)
    waits = [
        "the store of gear has 1 order tag for a batch of 2, and 0 of its 2 process tags in use",
        "1 requisition tag waits at the store of gear",
        "1 requisition tag waits at the store of box",
        "job 3 (box) waits at 'material' for 1 of gear",
    ]
    # It may be found while the first two boxes are still being made.
    assert caught.value.waits == waits or (until is None and caught.value.waits == waits[:2])


def test_demand_that_will_complete_the_batch_is_no_deadlock():
    text = pac({"box": {"every": 50}}, batch={"gear": 2})
    assert simulated(text, "box")[0].now == 52
    assert simulated(text, "box", until=30)[0].now == 30
    assert simulated(pac(batch={"gear": 2}), "box", order("box", 50))[0].now == 53


def test_two_products_that_share_a_store_are_left_to_the_run():
    parts = LINE | {"pump": part(("bench", 1), needs={"gear": 1})}
    demand = {name: {"every": 1, "unmet": "lost"} for name in ("box", "pump")}
    text = pac(demand, parts, stock={"box": 1, "pump": 1}, batch={"gear": 3})
    with pytest.raises(Deadlock, match="gear has 2 order tags for a batch of 3"):
        simulated(text, until=100)


def test_queues_that_wait_for_each_other_are_reported_while_other_demand_goes_on():
    parts = {"a": part(("mill", 1), ("wash", 1)), "b": part(("wash", 1), ("mill", 1))}
    tight = {"input": {"capacity": 1}, "output": {"capacity": 0}}
    text = shop(parts | BUSY[0], {"mill": tight, "wash": tight}, demand=BUSY[1])
    with pytest.raises(Deadlock, match=r"job 1 \(a\) waits .* input queue of wash .* job 4 \(b\)"):
        simulated(text, *"aabb")


@pytest.mark.parametrize(
    ("station", "cause"),
    [
        ({"batch": {"size": 4, "least": 4}}, "the rest of its batch"),
        ({"input": {"capacity": 2, "remove": "order-complete"}}, "input queue of mill to take it"),
    ],
)
def test_jobs_that_wait_for_others_in_vain_are_reported(station, cause):
    with pytest.raises(Deadlock, match=cause):
        simulated(
            shop(LINE | BUSY[0], {"mill": station}, demand=BUSY[1]), order("gear", quantity=3)
        )


def test_material_that_never_comes_is_reported():
    parts = {"gear": part(("mill", 1), needs={"blank": 1}), "blank": {}}
    with pytest.raises(Deadlock, match="store of blank, and no delivery is to come"):
        simulated(shop(parts, supply={"blank": {"stock": 1}}), "gear", "gear")


def test_a_controller_names_the_tags_too():
    live = Live(pac({"box": {"every": 1}}, batch={"gear": 2}), order("box"))
    assert "gear has 1 order tag for a batch of 2" in live.run.model.deadlocked(live.run)[0]
