import unicodedata
from pathlib import Path
from typing import Annotated, Literal

import pytest
from pydantic import Field

from controller.errors import BadInput
from controller.kernel.distributions import Constant, Lognormal
from models.files.documents import parse_toml
from models.files.validation import Section, validate
from models.plant import schema
from models.plant.checks import plant_problems
from models.plant.reader import load_plant, parse_plant, plant_text
from models.plant.rewriting import write_copy
from tests.support.saved import workbook

ROOT = Path(__file__).parents[2]
CELL = (ROOT / "shopfloor/examples/cell.toml").read_text()
LINE = """
[stations."Fräse 1"]
machines = 2
[stations.bench]
[parts.blank]
[parts.housing]
needs = { blank = 1 }
route = [{ station = "Fräse 1", time = 4 }, { station = "bench", time = 1.5 }]
"""
CARRIED = """
[stations.dock]
[transport]
home = "dock"
[transport.times]
dock = { "Fräse 1" = 1 }
"Fräse 1" = { bench = 1, dock = 2 }
bench = { dock = 1, "Fräse 1" = 3 }
"""


def problems(text):
    with pytest.raises(BadInput) as caught:
        parse_plant(text, "p.toml")
    lines = str(caught.value).split("\n")
    assert all(line.startswith("p.toml: ") and line.isprintable() for line in lines)
    return [line.removeprefix("p.toml: ") for line in lines]


def changed(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/cases/*.toml")), ids=lambda path: path.stem
)
def test_the_small_plants_load(path):
    assert load_plant(path).name == path.stem


def test_the_example_cell():
    assert parse_plant(CELL).stations["fixturing"].carousel.slots == 16


MISTAKES = [
    ("machines", "machnes", "stations.\"Fräse 1\".machnes: There is no key 'machnes'. Did you"),
    ("time = 1.5", "tiem = 1.5", "parts.housing.route[2].tiem: There is no key 'tiem'. Did you"),
    (", time = 1.5", "", "parts.housing.route[2].time: This key is missing"),
    ("= 2", "= 0", "machines: The value 0 is too small. Give 1 or more."),
    ("= 2", "= 2\ndispatch = []", "dispatch: The list is too short. Give a list with 1 or more"),
    (
        "= 2",
        '= "2x"',
        "machines: The value '2x' is not valid. Give a whole number, without quotes.",
    ),
    ("= 4", '= "exponental(4)"', "route[1].time: There is no distribution 'exponental'. Did"),
    ("= 4", "= -4", "route[1].time: -4: Give numbers from 0"),
    ('= "bench"', '= "bnch"', "route[2].station: There is no station 'bnch'. Did you mean 'bench'"),
    ("blank = 1", "blnk = 1", "needs.blnk: There is no part 'blnk'. Did you mean 'blank'?"),
    (
        "blank = 1",
        "housing = 1",
        "parts.housing.needs: These needs form a cycle: housing needs housing.",
    ),
    ("\n", '\ntime_unit = "mins"\n', "time_unit: There is no choice 'mins'. Did you mean 'min'?"),
    ("\n", "\nformat = 2\nnovelty = 1\n", "format: This file is for a newer Shopfloor"),
    ("\n", "\nroutings = 3\n", "routings: The value 3 is not valid"),
    (
        "\n",
        '\nroutings = "r.csv"\n',
        "routings: Only a plant that is loaded from a file can name another file",
    ),
    ("= 2", "= 2\nnumber = 2", "stations.bench.number: The station 'Fräse 1' has number 2 too"),
    ("= 2", "= 2\nfailures = { uptime = 0, repair = 1 }", "uptime: The machine would never work"),
    ("= 2", "= 2,5", "Write decimals with a point"),
    ('"bench"', "“bench”", "Use straight quotes"),
    ('"bench"', "bench", "Put text in quotes"),
    ('"Fräse 1"]', "Fräse]", 'Put a name with accents or spaces in "quotes"'),
    ("\n", '\nroutings = "C:\\data"\n', "Write a path with /"),
    ("= 2", "= 2\nmachines = 3", "line 4: The line `machines = 3` is not valid TOML"),
    ("1.5 }]", "1.5 }", "The file ends too early"),
    ("= 2", "= " + "[" * 40 + "]" * 40, "nested more than 32 levels deep"),
    ("= 2", "= " + "[" * 5000, "nested more than 32 levels deep"),
    ("machines", "a." * 100_000 + "a", "nested more than 32 levels deep"),
    ("= 2", "= " + "9" * 5000, "thousands of digits"),
]
ADDITIONS = [
    ("[parts.kit]\nneeds = { blank = 1 }", "parts.kit: The part has needs but no route"),
    ("[demand.blank]\nevery = 1", "demand.blank: The part 'blank' is raw material"),
    ("[demand.housng]\nevery = 1", "Did you mean 'housing'?"),
    ("[demand.housing]", "exactly one of the keys every and unlimited"),
    (
        "[demand.housing]\nevery = 1\nunlimited = true",
        "exactly one of the keys every and unlimited",
    ),
    ("[demand.housing]\nevery = 0", "demand.housing.every: No time would pass"),
    ('[transport]\nhome = "bench"', "exactly one of [transport.times] and [transport.track]"),
    ("[stations.vehicle]", "stations.vehicle: The device of the vehicles has this name"),
    ('[stations.""]', 'stations."": The name is empty'),
    ('[parts."a\\u001b"]', "The name contains the control character"),
    ("[stations.x]\ncarousel = { slots = 2, turn = 1, transfer = 1, dock = 1 }", "needs a track"),
    (changed(CARRIED, '= "dock"', '= "dok"'), "transport.home: There is no station 'dok'"),
    (changed(CARRIED, "dock = 2", "dok = 2"), 'times."Fräse 1".dok: There is no station'),
    (changed(CARRIED, "bench = 1, ", ""), ".bench: A vehicle makes this trip with 'housing'"),
    (changed(CARRIED, "dock = 1, ", ""), "times.bench.dock: A vehicle makes this trip empty"),
]
CELL_MISTAKES = [
    ("dock = 36", "dock = 99", "99"),
    ('"fifo"', '"fiffo"', "Did you mean 'fifo'?"),
    ('"push"', '"push"\ncards = { gear = 1 }', "control.cards"),
    ("[transport]", "[stations.wash]\n[transport]", "On a track, every station needs a carousel"),
    ("machines = 2", "machines = 2\nroom = 1", "stations.fixturing.room: The carousel's slots"),
    (", dock = 36", "", "stations.pc1.carousel: Vehicles need exactly one place to deliver"),
    ("slots = 16", "slots = 16\ndock = 31", "either dock, or both inbound and outbound"),
    ("outbound = { slots = 2, dock = 33 }", "", "either dock, or both inbound and outbound"),
    ("vehicles = 3", "vehicles = 3\nreturn_home = false", "transport.return_home: On a track"),
    ("dock = 30", "dock = 30, slot = 1", "inbound.slot: There is no key 'slot'. Did you mean"),
]
CASES = [
    *((changed(LINE, old, new), message) for old, new, message in MISTAKES),
    *((LINE + more, message) for more, message in ADDITIONS),
    *((changed(CELL, old, new), message) for old, new, message in CELL_MISTAKES),
    (CELL.replace("pc1", "fixturing-in"), "The device of a carousel has this name"),
]


@pytest.mark.parametrize(("text", "message"), CASES, ids=[message for _, message in CASES])
def test_one_mistake_gives_one_line(text, message):
    [problem] = problems(text)
    assert message in problem


def test_all_mistakes_come_at_once():
    text = LINE.replace("= 2", "= true").replace("= 4", "= []") + "[control]\npolcy = 1"
    keys = [problem.split(":")[0] for problem in problems(text)]
    assert keys == ['stations."Fräse 1".machines', "parts.housing.route[1].time", "control.polcy"]


def test_the_table_needs_only_trips_that_can_happen():
    assert "bench" not in parse_plant(LINE + CARRIED).transport.times["dock"]
    back = changed(CARRIED, '= "dock"', '= "dock"\nreturn_home = true')
    assert problems(LINE + back) == [
        "transport.times.dock.bench: A vehicle makes this trip empty, to fetch a job, but"
        " the trip has no time. Add its time."
    ]


def chain(length, quantity):
    route = 'route = [{ station = "s", time = 1 }]'
    parts = (f"[parts.p{n}]\n{route}\nneeds = {{ p{n + 1} = {quantity} }}" for n in range(length))
    return "\n".join(["[stations.s]", *parts, f"[parts.p{length}]"])


def test_needs_may_be_deep_but_not_explode():
    assert len(parse_plant(chain(2000, 1)).parts) == 2001
    assert len(parse_plant(chain(19, 2)).parts) == 20  # 2**19 - 1 jobs
    assert "parts.p0.needs: One unit takes more than 1,000,000 jobs" in problems(chain(20, 2))[0]


def test_a_route_fits_a_plc_word():
    plant = parse_plant(LINE)
    plant.parts["housing"].route.extend(plant.parts["housing"].route[:1] * 65_534)
    [problem] = plant_problems(plant)
    assert "The route has 65,536 steps" in problem


ROUTED = """
routings = "données/routes"
[stations."Fräse 1"]
[stations.bench]
[parts.blank]
[parts.housing]
needs = { blank = 1 }
"""


def routed(folder, table):
    (folder := folder / unicodedata.normalize("NFD", "données")).mkdir()
    (folder / "routes").write_bytes(
        table.encode("cp1252") if isinstance(table, str) else workbook(table)
    )
    (path := folder.parent / "p.toml").write_text(ROUTED)
    return path


@pytest.mark.parametrize(
    "table",
    [
        "part,step,station,time,setup,recipe\n007,1,bench,3\n"
        'housing,100,bench,1.5,,\nhousing,20,Fräse 1,"lognormal(4, 0.5)",2,12\n',
        "Routes\r\nPart;Step;Station;Time (min);Setup time;Recipe\r\n007;1;bench;3\r\n"
        'housing;020;Fräse 1;"lognormal(4; 0,5)";2,0;12\r\nhousing;100;bench;1,5\r\n',
        [
            ["part", "step", "station", "time", "setup", "recipe"],
            ["housing", 1, "Fräse 1", "lognormal(4, 0.5)", 2, 12],
            ["housing", 2, "bench", 1.5],
            ["007", 1, "bench", 3],
        ],
    ],
    ids=["csv", "european csv", "xlsx"],
)
def test_routings_from_a_spreadsheet(tmp_path, table):
    path = routed(tmp_path, table)
    plant = load_plant(path)
    assert plant.part_numbers() == {"blank": 1, "housing": 2, "007": 3}
    assert plant.parts["housing"].needs == {"blank": 1}
    assert [
        (step.station, step.time, step.setup, step.recipe) for step in plant.parts["housing"].route
    ] == [
        ("Fräse 1", Lognormal(4, 0.5), Constant(2), 12),
        ("bench", Constant(1.5), Constant(0), 0),
    ]
    assert parse_plant(plant_text(path)) == plant


def test_every_bad_row_of_the_routings_is_listed(tmp_path):
    table = "part;step;station;time\na;1;bnch;1\na;1;bench;\nA;2;bench;1,500\nb;x;bench;-1\n"
    with pytest.raises(BadInput) as caught:
        load_plant(routed(tmp_path, table))
    expected = [
        (2, "Did you mean 'bench'"),
        (3, "time: The value is empty"),
        (3, "step: Row 2 has this step number too"),
        (4, "'A' is written 'a' elsewhere"),
        (4, "could be 1.5 or 1500"),
        (5, "step: The value 'x' is not valid"),
        (5, "time: -1"),
    ]
    for (row, message), (expected_row, piece) in zip(caught.value.rows, expected, strict=True):
        assert row == expected_row
        assert piece in message


def test_the_plant_settles_what_its_routings_leave_in_doubt(tmp_path):
    rows = "part;step;station;time\nWałek;1;mill;1,250\nWałek;2;mill;1.500\n"
    (tmp_path / "r.csv").write_bytes(rows.encode("cp1250"))

    def plant(options=""):
        (path := tmp_path / "p.toml").write_text(
            f'routings = {{ file = "r.csv"{options} }}\n[stations.mill]'
        )
        return path

    def times(path):
        return [step.time.value for step in load_plant(path).parts["Wałek"].route]

    for options, message in [
        ("", r"r.csv: line 2: .*routings\.encoding"),
        (', encoding = "klingon"', "p.toml: routings.encoding: There is no text encoding"),
        (', encodng = "cp1250"', "p.toml: routings.encodng: .*Did you mean 'encoding'"),
        (', encoding = "cp1250"', 'row 2: time: .*could be 1.25 or 1250. .*decimal = "comma"'),
    ]:
        with pytest.raises(BadInput, match=message):
            load_plant(plant(options))
    assert times(plant(', encoding = "cp1250", decimal = "point"')) == [1250, 1.5]
    assert times(path := plant(', encoding = "cp1250", decimal = "comma"')) == [1.25, 1500]
    changes = {("parts", "Wałek", "route", 0, "time"): Constant(2.5)}
    assert times(write_copy(path, tmp_path / "new.toml", changes)[0]) == [2.5, 1500]


def test_unlimited_demand_must_take_time():
    text = LINE.replace("= 4", "= 0, setup = 1").replace("1.5", "0")
    text += "[demand.housing]\nunlimited = true\n"
    [problem] = problems(text)
    assert problem.startswith("demand.housing.unlimited: The part 'housing' takes no time to make")
    for slower in (
        changed(text, "[parts.blank]", "[parts.blank]\ntravel = 1"),
        changed(text, "[parts.blank]", '[parts.blank]\nroute = [{ station = "bench", time = 1 }]'),
        text + "[supply.blank]\nevery = 1",
        text + CARRIED,
    ):
        assert parse_plant(slower).demand["housing"].unlimited


def test_routings_in_another_unit_are_refused(tmp_path):
    with pytest.raises(
        BadInput, match=r"gives the unit s\. Give times in the plant's unit \(min\)"
    ):
        load_plant(routed(tmp_path, "part,step,station,time [sec]\na,1,bench,90"))


def test_routings_without_a_step_are_refused(tmp_path):
    with pytest.raises(BadInput, match="routes: No row follows the header"):
        load_plant(routed(tmp_path, "part,step,station,time\n"))


def test_a_route_given_twice_is_refused(tmp_path):
    path = routed(tmp_path, "part,step,station,time\nhousing,1,bench,9")
    path.write_text(ROUTED + 'route = [{ station = "bench", time = 1 }]')
    with pytest.raises(
        BadInput, match="row 2: part: The part 'housing' has a route in the plant file too"
    ):
        load_plant(path)


class Tcp(Section):
    driver: Literal["tcp"]
    host: str


class Serial(Section):
    driver: Literal["serial"]
    baud: int = 9600
    password: str = ""


class Config(Section):
    devices: dict[str, Annotated[Tcp | Serial, Field(discriminator="driver")]]


def test_errors_in_a_union_name_the_key_as_written_and_no_secret():
    devices = {
        "a": {"driver": "tcp", "hots": "x"},
        "b": {"driver": "serail"},
        "c": {},
        "d": {"driver": "serial", "password": 1234},
    }
    with pytest.raises(BadInput) as caught:
        validate(Config, {"devices": devices}, "c")
    assert str(caught.value).split("\n") == [
        "c: devices.a.hots: There is no key 'hots'. Did you mean 'host'?",
        "c: devices.b: There is no driver 'serail'. Did you mean 'serial'?",
        "c: devices.c: The key 'driver' is missing. Add it.",
        "c: devices.d.password: This value is not valid. Give text in quotes.",
    ]
    with pytest.raises(BadInput, match="line 1") as caught:
        parse_toml("password = hunter2", "c")
    assert "hunter2" not in str(caught.value)


def test_the_reference_has_every_key():
    page = (ROOT / "docs/reference/keys.md").read_text()
    sections = [cls for cls in Section.__subclasses__() if cls.__module__.startswith("models.")]
    fields = (cls.model_fields.items() for cls in sections if cls is not schema.Control)
    keys = [field.alias or name for each in fields for name, field in each]
    assert [key for key in keys if f"`{key}`" not in page] == []
