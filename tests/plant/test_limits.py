"""docs/reference/limits.md gives the code's numbers, and no file may pass them."""

import csv
import re
from importlib.resources import files
from pathlib import Path

import pytest

from controller.errors import BadInput
from controller.kernel import limits as kernel
from controller.kernel.distributions import Constant
from controller.kernel.values import LARGEST
from controller.live import benches, shelves, validation
from drivers.ethernet_ip import addresses as logix
from drivers.handshakes import wire
from drivers.handshakes.number_types import MAX_TEXT
from drivers.handshakes.tags import late_writes
from drivers.opcua import access
from drivers.opcua.addresses import INDEX_DIGITS, LONGEST_ADDRESS
from drivers.opcua.certificates import KEY_BITS
from drivers.opcua.config import LONGEST_USERNAME
from drivers.plugins import plc
from drivers.s7 import addresses as s7
from drivers.vda5050 import config as vda
from drivers.vda5050 import factsheet, messages, troubles
from emulator.servers.broker import LARGEST_PACKET_BYTES
from models.analysis.fluid.tool import MAX_OPEN_PERIODS
from models.analysis.optimization.factors import MOST_POINTS
from models.compiled.simulation import ENTITY_LIMITS
from models.files import limits
from models.files.documents import parse_toml
from models.plant import serials
from models.plant.order_files import read_orders
from models.plant.reader import parse_plant
from shopfloor.cli import browse
from shopfloor.cli.certificate import MOST_DAYS
from shopfloor.cli.fleet_sizes import MOST_SIZES
from shopfloor.config import fault_codes, reasons, shifts
from shopfloor.config.http import Http
from shopfloor.daemon.accounts import passwords, store
from shopfloor.daemon.browsing import MOST_ARRAYS
from shopfloor.daemon.client import REQUEST_BYTES
from shopfloor.history import alarm_search
from shopfloor.history.measurements import MOST_VALUES
from shopfloor.history.trace import search
from shopfloor.mqtt import intake
from shopfloor.web.access import failures
from shopfloor.web.http import limits as web
from shopfloor.web.languages import catalogs
from shopfloor.web.routes import trace


def megabytes(size):
    return f"{size / 2**20:g} MB"


def argument(action, name):
    """Return the schema of an action's argument."""
    schema = validation.REQUESTS[action].model_json_schema()["properties"][name]
    return schema.get("anyOf", [schema])[0]


def constant_of_script(script, name):
    text = (files("shopfloor.web") / "static" / script).read_text("utf-8")
    return int(re.search(rf"const {name} = (\d+);", text)[1])


# By the start of each row. A tuple gives all the numbers of a row that also has words.
UNIT = Path(__file__).parents[2] / "deploy/shopfloor@.service"
STATED = {
    "A CSV or xlsx file": megabytes(limits.FILE_BYTES),
    "An xlsx file": megabytes(limits.UNPACKED_BYTES),
    "Rows, empty": limits.ROWS,
    "Columns": limits.COLUMNS,
    "Characters in a cell": csv.field_size_limit(),
    "Rows with text": limits.ROWS_ABOVE_HEADER,
    "An order's `quantity`": limits.QUANTITY,
    "Jobs for one order": limits.JOBS,
    "An order's `priority`": limits.PRIORITY,
    "An order's `late_cost`": limits.LATE_COST,
    "Headings of": limits.CHOICES,
    "The year": f"{limits.YEARS[0]} to {limits.YEARS[-1]}",
    "A TOML file": megabytes(limits.TOML_BYTES),
    "Nesting": limits.NESTING,
    "Characters": limits.NAME_LENGTH,
    "Stations, parts": limits.WORD,
    "Machines": limits.EQUIPMENT,
    "`room`": limits.QUANTITY,
    "Periods": limits.PERIODS,
    "Shifts in a config": (shifts.MOST_SHIFTS, shifts.MOST_PERIODS, shifts.NAME_LENGTH),
    "Reasons in one list": (reasons.MOST_REASONS, reasons.REASON_LENGTH),
    "Options": limits.OPTIONS,
    "Characters in a step's": limits.INSTRUCTIONS,
    "Measures of a step": limits.MEASURES,
    "Characters in the `unit`": limits.UNIT_LENGTH,
    "A measured value": {1e15: "10¹⁵"}.get(LARGEST),
    "Values in a control chart": MOST_VALUES,
    "A fault code": (2**15, 2**16 - wire.REWORK + 1, 0, wire.REWORK - 1),
    "Characters in a fault code's": (limits.NAME_LENGTH, fault_codes.LONGEST_REMEDY),
    "`max_shelve_minutes`": argument("shelve", "minutes")["maximum"],
    "Entries in a station's": limits.MAINTENANCES,
    "Dates in an entry's": limits.PERIODS,
    "A time": {1e15: "10¹⁵"}.get(limits.TIME),
    "Characters in the address of a Logix": (logix.MAX_LENGTH, logix.MAX_INDEX, logix.MAX_BIT),
    "Characters of an OPC UA": (LONGEST_ADDRESS, LONGEST_USERNAME, 10**INDEX_DIGITS - 1),
    "An OPC UA certificate": (
        access.FILE_BYTES // 2**10,
        KEY_BITS[0],
        KEY_BITS[-1],
        access.PASSWORD_BYTES // 2**10,
        MOST_DAYS,
    ),
    "Characters of an address in": plc.LONGEST_ADDRESS,
    "The number of an S7 DB": (s7.MAX_DB, s7.MAX_STRING),
    "Characters of a string": MAX_TEXT,
    "A LIF file": (limits.FILE_BYTES // 2**20, limits.TOML_BYTES // 2**20),
    "Nodes, stations": limits.NODES,
    "Edges": limits.EDGES,
    "Pairs of edges": limits.OVERLAPS,
    "Control points": (limits.CONTROL_POINTS, limits.DEGREE),
    "Actions of a node": limits.ACTIONS,
    "A coordinate": int(limits.METRES),
    "A speed": f"{limits.SLOWEST:g} to {limits.FASTEST:g}",
    "`base`": limits.BASE,
    "States that": limits.PASSING_STATES,
    "Entries of `vehicles`": (vda.MOST_VEHICLES, vda.LONGEST_NAME),
    "`action_parameters`": vda.MOST_PARAMETERS,
    "A message from a vehicle": (messages.MAX_MESSAGE_BYTES // 10**6,),
    "Characters of an `orderId`": messages.LONGEST_ORDER_ID,
    "A vehicle's errors": (troubles.MOST_ERRORS, messages.LONGEST_TEXT),
    "An interval in a factsheet": (factsheet.LONGEST_INTERVAL_S,),
    "A packet to the emulator's": (LARGEST_PACKET_BYTES // 2**20,),
    "Open GoSubs": kernel.GOSUB_DEPTH,
    "Jumps": kernel.JUMPS_PER_INSTANT,
    "Waiting jobs": ENTITY_LIMITS[-1],
    "Design points": MOST_POINTS,
    "Fleet sizes": MOST_SIZES,
    "Times that a calendar opens": MAX_OPEN_PERIODS,
    "Jobs of all the open orders": limits.LIVE_JOBS,
    "Files in `language_files`": (
        Http.model_json_schema()["properties"]["language_files"]["maxItems"],
        limits.TOML_BYTES // 2**20,
    ),
    "Placeholders": catalogs.MOST_PLACEHOLDERS,
    "A message of the daemon": (constant_of_script("messages.js", "LONGEST"),),
    "An upload": megabytes(web.ORDERS_BYTES),
    "Orders in one HTTP": web.ORDERS,
    "The orders of one": megabytes(REQUEST_BYTES),
    "An MQTT message": f"{intake.MESSAGE_BYTES / 2**10:g} KB",
    "Orders in one MQTT": intake.MESSAGE_ORDERS,
    "[Writes without an answer]": (late_writes.MOST_WATCHED, late_writes.WATCH_S / 60),
    "Open files": int(re.findall(r"LimitNOFILE=(\d+)", UNIT.read_text())[0]),
    "`--limit`": (browse.MOST_TAGS, browse.MOST_SECONDS),
    "What is shown": (browse.SHOWN_ELEMENTS, browse.SHOWN_CHARACTERS),
    "Arrays that": MOST_ARRAYS,
    "Values in one confirmation": argument("confirm", "values")["maxProperties"],
    "Pieces in one": argument("confirm", "pieces")["maximum"],
    "Characters in a scan": argument("confirm", "serial")["maxLength"],
    "Waiting jobs that": benches.LISTED_NEXT,
    "Shelved alarms": shelves.MOST_SHELVES,
    "Characters in the reason": argument("shelve", "reason")["maxLength"],
    "Characters in the text or": alarm_search.LONGEST_TEXT,
    "Alarms on one page": alarm_search.LARGEST_PAGE,
    "[Accounts]": store.MOST_ACCOUNTS,
    "An account's name": (store.NAME_LENGTH,),
    "A password": (passwords.SHORTEST, passwords.LONGEST),
    "Changes of accounts": (store.KEPT_CHANGES,),
    "Names whose failed": (failures.MOST_KEYS,),
    "Characters in a given serial": serials.LENGTH,
    "Jobs of an order that": serials.PER_ORDER,
    "Characters in a material lot": argument("receive", "lot")["maxLength"],
    "Characters in the text of": search.LENGTH,
    "Rows in each list": (search.MOST_ROWS, trace.ROWS, trace.USUAL_ROWS),
    "The time of a search": (trace.LONGEST_S,),
}


def test_the_page_gives_the_codes_numbers():
    page = (Path(__file__).parents[2] / "docs/reference/limits.md").read_text("utf-8")
    page, _ = page.split("\n## What is not tested\n")
    rows = re.findall(r"(?m)^\| (?!What \|)(.*) \| (.*) \|$", page)
    for (what, stated), (start, limit) in zip(rows, STATED.items(), strict=True):
        assert what.startswith(start)
        if isinstance(limit, tuple):
            assert tuple(map(int, re.findall(r"\d+", stated.replace(",", "")))) == limit, what
        else:
            assert stated == (f"{limit:,}" if isinstance(limit, int) else limit), what


def orders(text):
    return read_orders(text.encode(), None)


def plant(station="", step=""):
    route = f'[{{ station = "s", time = 1{step} }}]'
    return parse_plant(f"stations.s = {{ {station} }}\nparts.p.route = {route}")


EDGES = {
    "columns": (limits.COLUMNS, lambda n: orders("id,part" + ",x" * (n - 2) + "\nA,p")),
    "cell": (csv.field_size_limit(), lambda n: orders(f"id,part,note\nA,p,{'x' * n}")),
    "titles": (limits.ROWS_ABOVE_HEADER, lambda n: orders("Week\n" * n + "id,part\nA,p")),
    "quantity": (limits.QUANTITY, lambda n: orders(f"id,part,quantity\nA,p,{n}")),
    "priority": (limits.PRIORITY, lambda n: orders(f"id,part,priority\nA,p,-{n}")),
    "late cost": (limits.LATE_COST, lambda n: orders(f"id,part,late_cost\nA,p,{n}")),
    "id": (limits.NAME_LENGTH, lambda n: orders(f"id,part\n{'A' * n},p")),
    "nesting": (limits.NESTING, lambda n: parse_toml("a." * (n - 1) + "a = 1", "plant")),
    "machines": (limits.EQUIPMENT, lambda n: plant(f"machines = {n}")),
    "wait": (int(limits.TIME), lambda n: plant(f"batch = {{ size = 2, wait = {n} }}")),
    "room": (limits.QUANTITY, lambda n: plant(f"room = {n}")),
    "recipe": (limits.WORD, lambda n: plant(step=f", recipe = {n}")),
}


@pytest.mark.filterwarnings("ignore:.*not read")
@pytest.mark.parametrize(("limit", "read"), EDGES.values(), ids=EDGES)
def test_the_limit_is_taken_and_one_more_is_refused_with_it(limit, read):
    assert read(limit)
    with pytest.raises(BadInput, match=rf" {limit:,}\b"):
        read(limit + 1)


def test_the_kernel_has_the_same_limit_on_a_time():
    assert Constant(limits.TIME).value == limits.TIME
    with pytest.raises(BadInput, match="to 1e15"):
        Constant(limits.TIME + 1)
