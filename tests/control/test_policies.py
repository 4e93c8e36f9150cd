"""Policies against exact answers, and the card mechanism against cases worked out by hand."""

import tomllib
from importlib.resources import files

import pytest

from controller.errors import BadInput, Refused
from models.floor.measures import measures
from models.plant.checks.policy import policy_problems
from models.plant.reader import parse_plant
from models.plant.schema import Plant
from shopfloor import simulate_plant
from tests.support.cases import POLICY_CASES, estimates
from tests.support.invariants import check_nothing_leaked
from tests.support.shops import Live, order, part, shop, work
from tests.support.small_plants import simulated

GEAR = {"gear": part(("mill", 4))}
TWO_STAGES = GEAR | {"box": part(("bench", 1), needs={"gear": 1})}


@pytest.mark.parametrize("case", POLICY_CASES)
def test_a_policy_agrees_with_its_exact_answers(case):
    until = 8000 if case == "policy-base-stock" else 1200  # its delay has a long tail
    for key, exact, mean, width in estimates(case, until, replications=10):
        assert width < (0.4 if key == "delay" else 0.15) * exact, (
            f"{key}: too wide to show anything"
        )
        assert abs(mean - exact) <= width, key


@pytest.mark.parametrize(("notice", "wait", "stock"), [(0, 4, 0), (3, 1, 0), (6, 0, 0.2)])
def test_advance_notice_shortens_the_wait_until_it_makes_stock(notice, wait, stock):
    control = {"policy": "pac", "delay": {"gear": notice}}
    text = shop(GEAR, demand={"gear": {"every": 10}}, control=control)
    result = measures(simulated(text, until=109, warmup=9)[0])
    assert (result["delay"], result["stock"]) == pytest.approx((wait, stock))


def test_cards_come_in_batches():
    text = shop(GEAR, control={"policy": "pac", "stock": {"gear": 2}, "batch": {"gear": 2}})
    orders = (order("gear", at) for at in (0, 10, 20, 30))
    assert work(text, *orders, until=50) == [(1, 10, 14), (2, 14, 18), (3, 30, 34), (4, 34, 38)]


def test_a_changeover_is_paid_only_where_no_free_machine_is_set_up():
    parts = {name: part(("mill", 2, {"setup": 3})) for name in "ab"}
    orders = order("a"), order("b"), order("b", 10), order("a", 20), order("a", 20)
    text = shop(parts, {"mill": {"machines": 2}})
    assert work(text, *orders) == [(1, 3, 5), (2, 3, 5), (3, 10, 12), (4, 20, 22), (5, 23, 25)]
    assert work(text, *orders, kind="setup", at="mill.2") == [(2, 0, 3), (5, 20, 23)]


def test_an_assembly_waits_for_every_unit_and_its_travel():
    parts = {"gear": part(("mill", 4), travel=0.5), "box": part(("bench", 1), needs={"gear": 2})}
    assert work(shop(parts), "box", at="bench") == [(1, 8.5, 9.5)]


def test_a_repair_interrupts_the_work():
    text = shop(GEAR, {"mill": {"failures": {"uptime": 6, "repair": 5}}})
    assert work(text, "gear", "gear") == [(1, 0, 4), (2, 4, 13)]


def supplied(flow, supply, **cards):
    parts = TWO_STAGES | {"gear": part(("mill", 4), needs={"blank": 1}), "blank": {}}
    control = {"policy": "push-pull", "flow": flow, "cards": cards}
    return shop(parts, {"mill": {"machines": 2}}, supply={"blank": supply}, control=control)


def test_supply_alone_paces_pushed_parts():
    text = supplied({}, {"every": 10})
    assert [row[1:] for row in work(text, until=26)] == [(10, 14), (14, 15), (20, 24), (24, 25)]


def test_a_pushed_plant_needs_no_customers_to_be_simulated():
    assert simulate_plant(parse_plant(supplied({}, {"every": 10})), until=26)["made"]["mean"] == 4


def test_a_pushed_parts_cards_limit_the_jobs_under_way():
    assert work(supplied({}, {"stock": 2}), at="mill", until=9) == [(1, 0, 4), (2, 0, 4)]
    assert work(supplied({}, {"stock": 2}, gear=1), at="mill", until=9) == [(1, 0, 4), (2, 4, 8)]


@pytest.mark.parametrize(
    ("flow", "spans"),
    [
        ({"gear": "interface"}, [(20, 24), (24, 25)]),
        ({"gear": "pull", "box": "interface"}, [(20, 24), (20, 21)]),
        ({"box": "interface"}, [(0, 4), (4, 8), (20, 21)]),
    ],
)
def test_the_interface_is_where_an_order_starts_work(flow, spans):
    done = work(supplied(flow, {"stock": 2}, gear=1), order("box", 20), until=40)
    assert sorted(row[1:] for row in done) == sorted(spans)


def test_parts_that_share_pushed_material_take_turns():
    parts = {name: part(("mill", 0.5), needs={"blank": n}) for name, n in (("a", 1), ("b", 2))}
    text = shop(
        parts | {"blank": {}}, supply={"blank": {"every": 1}}, control={"policy": "push-pull"}
    )
    by_part = measures(simulated(text, until=30.9)[0])["by_part"]
    assert (by_part["a"]["made"], by_part["b"]["made"]) == (10, 10)


def test_supply_holds_back_any_policy():
    parts = {"gear": part(("mill", 1), needs={"blank": 2}), "blank": {}}
    text = shop(parts, supply={"blank": {"every": 10, "quantity": 3}})
    assert work(text, order("gear", quantity=3)) == [(1, 10, 11), (2, 20, 21), (3, 21, 22)]


def test_a_controller_waits_for_the_operator_to_report_a_delivery():
    live = Live(supplied({}, {"every": 0.1}), order("box"))
    live.give()
    assert (live.tasks, live.run.model.deadlocked(live.run)) == ([], [])
    with pytest.raises(Refused, match=r"no part with a \[supply\] section 'gear'"):
        live.act("receive", part="gear", quantity=1)
    live.act("receive", part="blank", quantity=1)
    assert live.tasks == [("process", "mill.1", 1)]
    live.finish()
    check_nothing_leaked(live.run)


def test_pull_bounds_the_flow_shops_wip_where_push_lets_it_grow():
    pushed = (files("shopfloor.examples") / "flow-shop.toml").read_text()
    pulled = pushed.replace("\nflow =", "\n#").replace("# flow =", "flow =")

    def late(text, until):
        result = simulate_plant(parse_plant(text), until=until, warmup=until - 1000)
        return result["wip"]["mean"], result["inventory"]["mean"], result["throughput"]["mean"]

    # Packing falls behind the supply by 1/4 - 1/4.4 jobs a minute.
    assert late(pushed, 9000)[0] - late(pushed, 3000)[0] == pytest.approx(6000 / 44, rel=0.25)
    for until in (3000, 9000):
        wip, inventory, throughput = late(pulled, until)
        assert wip <= 5  # the cards
        assert inventory <= 5 + 4  # and the material of the jobs that wait for more
        assert throughput == pytest.approx(1 / 6, rel=0.25)


@pytest.mark.parametrize(("cards", "made"), [(1, 1), (4, 3)])
def test_a_change_of_cards_is_met_by_making_more_or_less(cards, made):
    def kanban(count):
        return shop(GEAR, control={"policy": "kanban", "cards": {"gear": count}})

    live = Live(kanban(2), order("gear"))
    live.edit(kanban(cards))
    live.finish()
    store = live.run.state.stores["gear"]
    assert store.counts.made == made
    assert store.stock.value - store.surplus == cards
    check_nothing_leaked(live.run)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"control": {"policy": "push-pull", "flow": {"gear": "pull"}}}, "'gear' has no cards"),
        ({"control": {"flow": {"gear": "pull"}}}, "policy 'push' does not use this"),
        ({"supply": {"gear": {}}}, "supply.gear: The part 'gear' is made in this plant"),
    ],
)
def test_a_setting_that_makes_no_sense_is_refused(tables, cause):
    with pytest.raises(BadInput, match=cause):
        parse_plant(shop(GEAR, **tables))


@pytest.mark.parametrize(
    ("control", "key"),
    [
        ({"policy": "base-stock", "stock": {"M8\x1b[2J": 1}}, r'control.stock."M8\x1b[2J": There'),
        (
            {"policy": "pac", "tags": {"M8 x 1.25": 1}, "batch": {"M8 x 1.25": 2}},
            'control.batch."M8 x 1.25": A batch',
        ),
    ],
)
def test_a_refused_setting_is_named_as_toml_writes_it(control, key):
    with pytest.raises(BadInput) as refusal:
        parse_plant(shop({"M8 x 1.25": part(("mill", 4))}, control=control))
    assert key in str(refusal.value)


def test_only_the_first_of_many_misspelt_parts_are_compared_with_every_part():
    parts = {f"gear{n}": part(("mill", 4)) for n in range(1000)}
    stock = {f"x{n}": 1 for n in range(200)} | {"gaer7": 1}
    plant = Plant.model_validate(
        tomllib.loads(shop(parts, control={"policy": "base-stock", "stock": stock}))
    )
    problems = policy_problems(plant)
    assert len(problems) == len(stock)
    assert "Choose from gear0" in problems[0]
    assert problems[-1].endswith("There is no made part 'gaer7'. Check its spelling.")
