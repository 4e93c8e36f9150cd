"""The schemas for editors agree with the product, as judged by a validator that is not ours."""

import json
import re
import tomllib
from functools import cache
from pathlib import Path

import pytest
from jsonschema import Draft4Validator
from pydantic import BaseModel

from controller.errors import BadInput
from models.files.validation import validate
from models.plant import rule_names
from shopfloor.config.schemas import _Generator, model_of, schema
from tests.support.command import shopfloor

ROOT = Path(__file__).parents[2]
SHIPPED = [
    *ROOT.glob("tests/cases/*.toml"),
    *ROOT.glob("shopfloor/examples/**/*.toml"),
    *ROOT.glob("deploy/*.toml"),
]
PLANT = """
routings = { file = "routes.csv", decimal = "comma", encoding = "cp1250" }
resources.fitter = { count = 2, choose = "least-used" }
supply.blank = { every = 5, quantity = 2, stock = 1 }
demand.gear = { every = "weibull(shape=2, scale=5)", unmet = "lost" }
transport = { home = "mill", capacity = 2, times.mill.oven = "uniform(1, 2)" }
drawing.stations.mill = [0, -1.5]
[stations.mill]
machines = 2
dispatch = ["edd", "rules.py:mine"]
failures = { uptime = 90, repair = 10, clock = "calendar" }
output = { capacity = 2, select = "spt" }
[stations.oven]
batch = { size = 4, least = 2, wait = 0.5 }
[parts.gear]
route = [{ station = "mill", time = 4, scrap = 0.1, uses = { fitter = 1 } }]
[control]
policy = "kanban"
cards = { gear = 3 }
look_ahead.objective = "makespan"
"""
CONFIG = """
mode = "control"
plant = "plant.toml"
http = { listen = "127.0.0.1:0", hosts = ["cell1"] }
mqtt = { host = "127.0.0.1", tls = true, retain_days = 0.5 }
faults = { lost = 0.1, events = [{ after_s = 1, device = "a", fault = "jam" }] }
[devices]
a = { driver = "modbus-tcp", host = "127.0.0.1", port = 502, base = "40001" }
b = { driver = "modbus-rtu", port = "tty", parity = "none", unit = 3, base = 32 }
c = { driver = "serial-lines", port = "tty", opcodes = { polish = 20 } }
d = { driver = "mqtt", host = "127.0.0.1", topic = "shop/d" }
e = { driver = "python", class = "oven.py:Oven", options = { any = [1] } }
f = { driver = "timed" }
[devices.g]
driver = "modbus-tcp"
host = "127.0.0.1"
handshake = "tags"
[devices.g.tags]
start = { at = "40010", on = 2 }
busy = { at = "30001", equals = [1, 2] }
done = { at = "30001", equals = 3 }
write = [
  { at = "40001", type = "uint32", word_order = "low-first", value = "job" },
  { at = "40003", value = 7 },
  { at = "40004", scale = 0.1, value = { 12 = 182.5 } },
]
[devices.h]
driver = "modbus-rtu"
port = "tty"
handshake = "tags"
tags = [{ start = "00001", busy = "10001", done = "10002" }]
"""
TEXTS = {"plant": PLANT, "config": CONFIG}
MISTAKES = {
    "plant": [
        ("machines = 2", "machnes = 2"),
        ("machines = 2", "machines = 0"),
        ("machines = 2", 'machines = "two"'),
        ("machines = 2", "machines = 1.5"),
        ("[control]", "[contorl]"),
        ('"kanban"', '"kanbam"'),
        ("time = 4, ", ""),
        ("time = 4", "time = -4"),
        ("time = 4", 'time = "exponental(4)"'),
        ("scrap = 0.1", "scrap = 1"),
        ("wait = 0.5", "wait = 0"),
        ('["edd", "rules.py:mine"]', "[]"),
        ("capacity = 2, select", "capacty = 2, select"),
        ('"comma"', '","'),
        ("routings", "format = 2\nroutings"),
    ],
    "config": [
        ('"control"', '"dryrun"'),
        ('plant = "plant.toml"', ""),
        ('"timed"', '"timed", poll_ms = 5'),
        ('driver = "timed"', ""),
        ('"serial-lines"', '"serial"'),
        ("port = 502", 'port = "modbus"'),
        ("unit = 3", "unit = 248"),
        ("listen", "lisen"),
        ("lost = 0.1", "lost = 10"),
        ('"jam"', '"jammed"'),
        ("tls = true", 'tls = "yes"'),
        ("on = 2", "equals = 2"),
        ('"job"', '"jobs"'),
        ('start = "00001"', "start = 1"),
        ('{ at = "40003", value = 7 }', '"40003"'),
        (', done = "10002"', ""),
    ],
}


@cache
def validator(kind):
    return Draft4Validator(schema(kind))


def errors(kind, data):
    return [error.message for error in validator(kind).iter_errors(data)]


@pytest.mark.parametrize("kind", TEXTS)
def test_the_published_copy_is_current(kind):
    published = (ROOT / f"docs/schema/{kind}.schema.json").read_text()
    remedy = f"run: shopfloor schema {kind} > docs/schema/{kind}.schema.json"
    assert shopfloor("schema", kind).out == published, remedy
    Draft4Validator.check_schema(json.loads(published))
    assert not re.search(r'"(const|\$defs|discriminator)"|null\b', published)


def test_init_points_each_file_at_its_schema(tmp_path):
    shopfloor("init", tmp_path)
    for kind in TEXTS:
        text = (tmp_path / f"{kind}.toml").read_text()
        assert json.loads(
            (tmp_path / re.match(r"#:schema (\./.*)", text)[1]).read_text()
        ) == schema(kind)


@pytest.mark.parametrize(
    "path", sorted(SHIPPED), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_every_shipped_file_is_valid(path):
    data = tomllib.loads(path.read_text("utf-8"))
    assert errors("config" if "mode" in data else "plant", data) == []


@pytest.mark.parametrize("kind", TEXTS)
def test_every_kind_of_table_is_valid(kind):
    data = tomllib.loads(TEXTS[kind])
    validate(model_of(kind), data, kind)
    assert errors(kind, data) == []


def test_parts_come_from_the_plant_or_its_routings():
    stations = {"stations": {"mill": {}}}
    assert errors("plant", stations)
    assert errors("plant", stations | {"routings": "routes.xlsx"}) == []


@pytest.mark.parametrize(
    ("kind", "old", "new"), [(kind, *change) for kind in MISTAKES for change in MISTAKES[kind]]
)
def test_a_mistake_fails_in_the_editor_as_in_the_product(kind, old, new):
    data = tomllib.loads(TEXTS[kind].replace(old, new, 1))
    assert errors(kind, data)
    with pytest.raises(BadInput):
        validate(model_of(kind), data, kind)


def test_no_description_outlives_its_key():
    def family(model):
        return [model, *(member for child in model.__subclasses__() for member in family(child))]

    keys = {
        (model.__name__, field.alias or name)
        for model in family(BaseModel)[1:]
        for name, field in model.model_fields.items()
    }
    described = {(model, key) for model, keys in _Generator.descriptions.items() for key in keys}
    assert described - keys == set()


def test_the_descriptions_name_every_built_in_rule():
    control, station = (_Generator.descriptions[name] for name in ("Control", "Station"))
    assert [rule for rule in rule_names.DISPATCH if rule not in control["dispatch"]] == []
    assert [
        rule for rule in rule_names.RESOURCE if rule not in station["choose"] + control["vehicle"]
    ] == []
