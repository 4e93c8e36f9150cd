"""The example cell under kanban and CONWIP, as real processes, through `kill -9`."""

import signal
import tomllib
from collections import Counter

import pytest
import tomli_w

from drivers.handshakes.wire import GATE, OPCODES
from models.build import build_model
from models.plant.reader import parse_plant
from tests.support.daemon import Site, tcp, until
from tests.support.small_plants import EXAMPLE

CARDS = {"housing": 1, "shaft": 1, "gear": 1, "cover": 2}
ORDERED = {"housing": 2, "cover": 1}


def stores(site):
    return site.status()["floor"]["stores"]


def check_cards(site):
    """A card is on a unit in the store, or on a job."""
    held = {name: store["stock"] + store["cards"] for name, store in stores(site).items()}
    assert held == CARDS


@pytest.mark.parametrize("policy", ["kanban", "conwip"])
def test_the_cards_survive_being_killed(policy, tmp_path):
    text = tomli_w.dumps(tomllib.loads(EXAMPLE) | {"control": {"policy": policy, "cards": CARDS}})
    model = build_model(parse_plant(text))
    with Site(tmp_path) as site:
        site.configure(text, devices={name: tcp(site.free_port()) for name in model.devices})
        emulator = site.emulate("--speed", 400)
        orders = site.orders(*(f"{name},{name},{count}" for name, count in ORDERED.items()))
        for tasks in (10, 45):
            daemon = site.run("--orders", orders).started()
            until(lambda tasks=tasks: len(site.recorded()) >= tasks)
            check_cards(site)
            assert any(store["cards"] for store in stores(site).values())
            assert daemon.kill() == -signal.SIGKILL
        daemon = site.run("--orders", orders).started()
        check_cards(site)
        until(lambda: not any(store["cards"] for store in stores(site).values()), 200)
        assert {name: store["stock"] for name, store in stores(site).items()} == CARDS
        assert daemon.stop()["completed"] == sum(ORDERED.values())
        assert emulator.stop()["violations"] == 0
        recorded = site.recorded()
    names = {number: name for name, number in model.plant.part_numbers().items()}
    steps = [task["args"] for task in recorded if task["opcode"] == OPCODES["process"]]
    part_of = {args[1]: names[args[4]] for args in steps}
    assert Counter(part_of.values()) == ORDERED
    assert len(steps) == sum(len(model.plant.parts[name].route) for name in part_of.values())
    inside = Counter()
    for task in recorded:
        if task["opcode"] in (OPCODES["take"], OPCODES["give"]) and task["args"][3] == GATE:
            inside[part_of[task["args"][1]]] += 1 if task["opcode"] == OPCODES["take"] else -1
            assert inside <= Counter(CARDS)
