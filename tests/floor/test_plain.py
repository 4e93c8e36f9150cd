"""The shortcuts of `models/floor/plain.py` leave the same state as the general functions."""

import random
import tomllib
from contextlib import suppress

import pytest
import tomli_w

from controller.errors import Refused
from controller.kernel.messages import Action
from controller.kernel.step import step
from models.build import build_model
from models.floor import plain
from models.floor.components import Components
from models.plant.reader import parse_plant
from shopfloor import Run, restore, save
from tests.support.random_cells import POLICIES, random_plant

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def plain_plant(seed, policy):
    """Return a random plant with generated demand and nothing that forbids the shortcuts."""
    rng = random.Random(seed)
    text, orders = random_plant(seed, "plain", policy)
    plant = tomllib.loads(text)
    for station in plant["stations"].values():
        station.pop("room", None)
    plant["demand"] = {}
    for name, part in plant["parts"].items():
        for each in part.get("route", ()):
            each.pop("setup", None)
        if "route" in part:
            plant["demand"][name] = {"every": rng.choice([12, "exponential(12)"])}
            if rng.random() < 0.3:
                part["travel"] = 1.5
    return plant, orders


def model_of(plant):
    return build_model(parse_plant(tomli_w.dumps(plant)))


def edit(run, model):
    """Continue the run until it accepts the edited model."""
    for _ in range(200):
        with suppress(Refused):
            return restore(model, save(run))
        step(run, run.next_time())
    raise AssertionError("the edit is never accepted")


def history(plant, orders, earlier):
    """Return all outputs and states of a run that begins as `earlier`, and is then edited."""
    run = Run(model_of(earlier), seed=1)
    found = [step(run, 0, [Action("orders", {"orders": orders})]), step(run, 30)]
    run = edit(run, model_of(plant))
    actions = [
        Action("service", {"resource": "s1.1", "on": False}),
        Action("service", {"resource": "s1.1", "on": True}),
        Action("drain", {"on": True}),
        Action("drain", {"on": False}),
        Action("cancel", {"order": orders[-1]["id"]}),
    ]
    for action in actions:
        output = step(run, run.now + 10, [action])
        found += [output.commands, output.notes, list(output.refusals), save(run)]
    return [*found, step(run, run.now + 100), save(run)], run


def compare(monkeypatch, plant, orders, earlier):
    quick, run = history(plant, orders, earlier)
    assert any(getattr(block, "step", None) is plain.finish_stop for block in run.program.blocks)
    assert any(store.counts.completed for store in run.state.stores.values())
    monkeypatch.setattr(Components, "is_plain", False)
    monkeypatch.setattr(plain, "is_made_to_order", lambda part: False)
    assert quick == history(plant, orders, earlier)[0]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("seed", range(4))
def test_a_plain_plant(monkeypatch, seed, policy):
    plant, orders = plain_plant(seed, policy)
    compare(monkeypatch, plant, orders, plant)


@pytest.mark.parametrize("feature", ["batch", "setup", "delay"])
@pytest.mark.parametrize("seed", range(3))
def test_a_plant_from_which_an_edit_has_removed_a_feature(monkeypatch, seed, feature):
    plant, orders = plain_plant(seed, "push")
    earlier, _ = plain_plant(seed, "push")
    for part in earlier["parts"].values():
        for each in part.get("route", [])[:-1]:
            if feature != "batch":
                each[feature] = 20
    if feature == "batch":
        earlier["stations"]["s1"]["batch"] = {"size": 2}
    compare(monkeypatch, plant, orders, earlier)


@pytest.mark.parametrize("seed", range(3))
def test_a_part_whose_stock_an_edit_has_removed(monkeypatch, seed):
    plant, orders = plain_plant(seed, "push")
    control = {"policy": "base-stock", "stock": dict.fromkeys(plant["demand"], 6)}
    lower = control | {"stock": dict.fromkeys(plant["demand"], 0)}
    compare(monkeypatch, plant | {"control": lower}, orders, plant | {"control": control})
