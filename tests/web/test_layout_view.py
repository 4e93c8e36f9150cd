"""A cell on a layout, in the console, in `shopfloor status` and in the metrics."""

import re
import tomllib

import pytest
from axe_playwright_python.base import AXE_SCRIPT
from playwright.sync_api import expect

from controller.live.history import Event
from models.plant.schema import Plant
from shopfloor.common.layout_maps import Line, map_plans
from shopfloor.mqtt.link import _is_driven_edge
from tests.support.accounts import add_account
from tests.support.command import shopfloor
from tests.support.console import Console
from tests.support.daemon import until
from tests.support.ring_layout import RING
from tests.support.web import Served, chromium
from tests.web.test_every_view import faults_of

LONG = "lift-on-the-upper-floor-of-hall-2-north"
# The first pick does not end, so the second vehicle stays at p and waits.
PLANT = (
    RING.replace("handling = 4", 'handling = 90000\nchargers = ["d"]')
    .replace("start =", "battery = { runs_for = 9e6, charges_in = 900, start = 90 }\nstart =")
    .replace("edges = [", f'edges = [{{ from = "d", to = "{LONG}", two_way = true }},')
    + f'{LONG} = {{ x = 20, y = 10, map = "upstairs" }}\n'
)


def test_opposite_edges_are_one_line_and_an_edge_to_another_map_is_on_both():
    text = PLANT.replace("edges = [", 'edges = [{ from = "b", to = "a" },')
    ground, upstairs = map_plans(Plant.model_validate(tomllib.loads(text)))
    assert [line for line in ground.lines if line.two_way] == [Line("b", "a", two_way=True)]
    assert (len(ground.lines), upstairs.lines) == (5, [])
    assert ground.exits == upstairs.exits == [Line("d", LONG, two_way=True)]
    assert (ground.stations, ground.chargers) == ({"store": ["a"], "mill": ["c"]}, ["d"])
    assert (ground.bounds(), ground.spacing(), upstairs.spacing()) == ((0, 0, 20, 10), 10, 1)


@pytest.fixture(scope="module")
def cell(shared_site):
    timed = {name: {"driver": "timed"} for name in ("vehicle", "mill")}
    cell = Served(shared_site, PLANT, devices=timed)
    add_account(shared_site, "ann", "engineer")
    cell.start()
    cell.post("/api/orders", [{"id": "A", "part": "pin", "quantity": 2}]).raise_for_status()
    cell.post("/api/acts/close-edge", {"from": LONG, "to": "d"}).raise_for_status()
    until(lambda: cell.get("/api/status")["floor"]["vehicles"][1]["held_up"])
    return cell


def test_the_status_and_the_metrics_show_the_traffic(cell):
    text = shopfloor("status", "--config", cell.site.config).out
    rows = [re.split(r"\s{2,}", line) for line in text.splitlines()]
    waits = "the node a, which vehicle.1 uses first"
    assert ["vehicle.2", "p", "-", "3 nodes to c", "-", "90%", waits] in rows
    assert [sorted(row) for row in rows if LONG in row] == [["d", LONG]]
    assert {
        'shopfloor_vehicle_waiting{resource="vehicle.1"} 0.0',
        'shopfloor_vehicle_waiting{resource="vehicle.2"} 1.0',
        'shopfloor_vehicle_battery_ratio{resource="vehicle.2"} 0.9',
        "shopfloor_closed_edges 1.0",
    } <= set(cell.ask("GET", "/metrics").text.splitlines())
    assert [each["node"] for each in cell.get("/api/shifts/report")["waits"]] == ["p"]


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_the_drawing_is_to_scale_and_whole_and_an_edge_is_closed_from_it(cell, tool):
    with chromium(tool("chromium")) as browser:
        console = Console(browser.new_context(reduced_motion="reduce", locale="de-DE"), cell.url)
        console.log_in("ann")
        console.resize(1440)
        console.settle()
        page, drawing = console.page, console.page.locator(".layout")
        expect(drawing.locator(".callout")).to_have_text("V2: wartet auf V1")
        (x, y), (u, v) = (middle(body) for body in drawing.locator(".vehicle > .body").all())
        metre = (y - v) / 5  # p is 5 m above a
        bar = drawing.locator(".scale path").evaluate("path => path.getBBox().width")
        metres = float(drawing.locator(".scale text").text_content().split()[0])
        assert (u, bar) == pytest.approx((x, metres * metre), abs=1)

        page.evaluate(AXE_SCRIPT)
        page.mouse.click(x + 15 * metre, y)
        expect(page.locator("#details h2")).to_have_text("Kante b → c")
        page.get_by_role("button", name="Kante sperren…").click()
        page.locator("#question button.main").click()
        expect(page.locator("#details")).to_contain_text("gesperrt")
        assert ["b", "c"] in cell.get("/api/status")["floor"]["closed_edges"]
        page.get_by_role("button", name="Sperre aufheben…").click()
        page.locator("#question button.main").click()
        expect(page.locator("#details")).to_contain_text("offen")
        page.keyboard.press("Escape")

        faults = faults_of(console, "main", [390])
        drawing.press("+")
        drawing.press("Enter")
        expect(page.locator("#details h2")).to_have_text("Knoten b")
        page.get_by_role("button", name="Fahrzeug hierher schicken…").click()
        expect(page.locator("#question input[name=vehicle]")).to_be_visible()
        page.keyboard.press("Escape")
        page.keyboard.press("Escape")
        page.get_by_label("Karte", exact=True).select_option(index=1)
        expect(drawing.locator(".vehicle")).to_have_count(0)

        console.open("#vehicles")
        expect(page.locator("main")).to_contain_text("den Knoten a, den vehicle.1 zuerst befährt")
        faults += faults_of(console, "main", [1440])
        page.locator("input[name=node]").fill(LONG)
        page.keyboard.press("Enter")
        expect(page.locator("#details")).to_contain_text(f"d ↔ {LONG} (gesperrt)")
        faults += faults_of(console, "dialog[open]", [390])
        assert (faults, console.errors) == ([], [])


@pytest.mark.parametrize(
    ("args", "outcome", "published"), [([], "done", 0), ([], "fault", 1), ([3, 4], "done", 1)]
)
def test_mqtt_leaves_out_only_the_edges_that_were_driven(args, outcome, published):
    event = Event("task", 0, {"op": "move", "args": args, "outcome": outcome})
    assert _is_driven_edge(event) != published
