import json
import sys
from functools import partial, reduce

import pytest
import tomli_w

from models.analysis.fluid import tool as fluid
from models.analysis.petri import tool as petri
from models.analysis.queueing import tool as queueing
from models.analysis.refusal import UnsupportedPlant
from models.compiled.support import unsupported_keys
from models.plant.schema import Transport
from models.plant.transport import KINDS
from shopfloor.studies.advice import advise
from tests.support.cases import CASES
from tests.support.command import process, shopfloor
from tests.support.line_plants import EXAMPLES, line, line_data, small_cell

EXPECTED = json.loads((CASES / "expected.json").read_text())
LINE = EXAMPLES / "fluid-line.toml"


@pytest.mark.parametrize(
    "name", [name for name in EXPECTED if name.startswith(("fluid", "queue", "policy-conwip"))]
)
def test_the_exact_answers(name):
    tool = ("fluid", "--until", 3) if name.startswith("fluid") else ("queueing",)
    result = shopfloor("analyze", CASES / f"{name}.toml", "--json", "--tool", *tool).json
    for path, value in EXPECTED[name].items():
        assert reduce(dict.get, path.split("."), result) == pytest.approx(value, rel=1e-5)
    assert result["ignored"] == []


def test_an_overload_and_a_deadlock_fail_with_their_results(tmp_path):
    answer = shopfloor("analyze", CASES / "fluid-overloaded.toml", "--tool", "queueing", "--json")
    assert (answer.code, answer.json["overloaded"]) == (1, ["press"])
    assert "press has a load of 150.0%" in answer.err
    (path := tmp_path / "cell.toml").write_text(small_cell(control={"admission": "free"}))
    answer = shopfloor("analyze", path, "--tool", "petri", "--pnml", tmp_path / "net.pnml")
    assert answer.code == 1
    assert (
        "The shortest sequence that leads to the deadlock:\n   1. job 1 (shaft) is given a place"
        " at load" in answer.out
    )
    assert "<pnml" in (tmp_path / "net.pnml").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fluid", "Give --until"),
        ("fluid --until 0", "a time above 0"),
        ("fluid --until 9 --scale-demand 5", "20:1.5,40:1"),
        ("fluid --until 9 --fit normal:0.1", "uniform or gamma"),
        ("fluid --until 9 --plot line.txt", ".png, .svg or .pdf"),
        ("fluid --until 9 --plot {}/no/line.png", "cannot be written"),
        ("queueing --pnml {}/net.pnml", "--pnml is for --tool petri"),
        ("petri --dot {}/plant.toml", "was not overwritten"),
        ("petri --dot {}/net --pnml {}/./net", "already uses that file"),
        ("magic", "invalid choice"),
    ],
)
def test_bad_options_name_their_remedy(words, message, tmp_path):
    (path := tmp_path / "plant.toml").write_text(LINE.read_text())
    answer = shopfloor(
        "analyze", path, "--tool", *(word.format(tmp_path) for word in words.split())
    )
    assert (answer.code, message in answer.err) == (2, True)
    assert path.read_text() == LINE.read_text()


def test_every_tool_refuses_an_unknown_kind_of_transport_by_its_key(monkeypatch):
    class LaterTransport(Transport):
        conveyor: float | None = None

    monkeypatch.setitem(KINDS, "conveyor", KINDS["times"])
    transport = LaterTransport(home="s1", conveyor=0.5)
    plant = line(1, 1, every=4).model_copy(update={"transport": transport})
    orders = [{"id": "1", "part": "unit", "quantity": 1, "release": 0.0}]
    for tool in (
        queueing.analyze,
        petri.analyze,
        partial(fluid.analyze, until=9),
        advise,
        partial(advise, orders=orders),
    ):
        with pytest.raises(UnsupportedPlant, match=r"^transport\.conveyor: .* kind of transport"):
            tool(plant)
    assert unsupported_keys(plant) == ["transport"]


def test_a_refusal_names_the_file_and_the_key():
    answer = shopfloor("analyze", EXAMPLES / "flow-shop.toml", "--tool", "fluid", "--until", 9)
    assert answer.code == 2
    assert "flow-shop.toml: control.policy: " in answer.err


def test_an_estimate_states_its_demand_in_usual_units_and_warns_before_its_figures():
    """A unit of each part needs 53 s at the lathe, so the capacity is 2 * 3600 / 53 an hour."""
    answer = shopfloor("analyze", EXAMPLES / "small-cell.toml", "--tool", "queueing")
    assert (answer.code, "135.8 an hour" in answer.out) == (0, True)
    assert answer.out.index("may be badly wrong") < answer.out.index("throughput (an hour)")


def test_pictures_show_names_as_they_are(tmp_path):
    name = r"_$\nosuch$"
    data = line_data(1, every=2, name=name, stations={name: {}})
    data["parts"]["unit"]["route"][0]["station"] = name
    (path := tmp_path / "plant.toml").write_text(tomli_w.dumps(data))
    pictures = "--plot", tmp_path / "plot.png", "--circuit", tmp_path / "circuit.svg"
    assert shopfloor("analyze", path, "--tool", "fluid", "--until", 9, *pictures).code == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "nosuch" in (tmp_path / "circuit.svg").read_text()


def test_a_plot_gives_the_flow_for_an_hour(tmp_path):
    """The line makes 10 units a minute."""
    words = "--tool", "fluid", "--until", 60, "--plot", tmp_path / "plot.svg"
    assert shopfloor("analyze", EXAMPLES / "fluid-line.toml", *words).code == 0
    picture = (tmp_path / "plot.svg").read_text()
    assert ("flow out (units an hour)" in picture, "<!-- 500 -->" in picture) == (True, True)


@pytest.mark.parametrize(
    ("every", "warnings"), [("0.1", 0), ("0.099", 3), ('"exponential(0.1)"', 3)]
)
def test_check_accepts_a_load_of_1_only_if_nothing_varies(tmp_path, every, warnings):
    text = (EXAMPLES / "fluid-line.toml").read_text().replace("every = 0.1", f"every = {every}")
    (path := tmp_path / "plant.toml").write_text(text)
    assert len(shopfloor("check", path, "--json").json["warnings"]) == warnings


def test_advice_is_printed_with_its_figures_and_its_tools():
    answer = shopfloor(
        "advise", CASES / "fluid-overloaded.toml", "--until", 30, "--replications", 2
    )
    assert "Demand needs 150% of the capacity of press" in answer.out
    assert "give press 18 machines instead of 10" in answer.out
    assert "fluid: From an empty floor, the WIP at press reaches 105 in 30 min" in answer.out
    assert "nothing to make" in shopfloor("advise", EXAMPLES / "small-cell.toml").err


def test_help_loads_no_numpy_and_only_pictures_need_the_extra():
    script = f"""
import contextlib, sys
sys.modules.update(dict.fromkeys(["matplotlib", "numba", "sklearn", "dask"]))
from shopfloor.cli import main
for command in "analyze", "advise":
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
assert "numpy" not in sys.modules
plant = {str(CASES / "queue-mm1.toml")!r}
for tool in "fluid", "queueing", "petri":
    assert main(["analyze", plant, "--tool", tool, "--until", "9"]) == 0
assert main(["advise", plant, "--until", "99"]) == 0
assert main(["analyze", plant, "--tool", "fluid", "--until", "9", "--plot", "no.png"]) == 2
"""
    answer = process(sys.executable, "-c", script)
    assert answer.code == 0, answer.err
    assert "needs the design extra" in answer.err


def test_the_dates_of_the_orders_say_where_the_calendar_starts(tmp_path):
    """An order of Saturday at 00:00 waits 48 hours, and then takes one."""
    data = line_data(1, time_unit="h", stations={"s1": {"calendar": "week"}})
    data |= {"demand": {}, "calendars": {"week": {"open": ["mon-fri"]}}, "time_zone": "UTC"}
    (plant := tmp_path / "plant.toml").write_text(tomli_w.dumps(data))
    (orders := tmp_path / "orders.csv").write_text("id,part,quantity,release\nA,unit,1,2027-03-06")
    given = plant, "--orders", orders, "--json"
    assert shopfloor("analyze", *given, "--tool", "fluid", "--until", 40).json["wip"] == 1
    assert shopfloor("advise", *given).json["baseline"]["makespan"]["mean"] == 49


@pytest.mark.parametrize(
    ("tool", "refused"),
    [
        ("queueing", ["stations.s1.batch", "parts.unit.transfer", "parts.unit.lot"]),
        ("fluid", ["stations.s1.batch", "parts.unit.route[1].scrap", "parts.unit.transfer"]),
        ("petri", ["parts.unit.lot", "parts.unit.transfer", "stations.s1.batch.least"]),
    ],
)
def test_all_refused_keys_come_at_once(tmp_path, tool, refused):
    data = line_data(1, 1, every=9, stations={"s1": {"batch": {"size": 4, "least": 2}}})
    data["parts"]["unit"] |= {"lot": 4, "transfer": 2}
    data["parts"]["unit"]["route"][0]["scrap"] = 0.1
    (plant := tmp_path / "plant.toml").write_text(tomli_w.dumps(data))
    answer = shopfloor("analyze", plant, "--tool", tool, "--until", 9)
    lines = [line for line in answer.err.splitlines() if not line.startswith("warning")]
    named = [line.partition(f"{plant}: ")[2].partition(":")[0] for line in lines]
    assert (answer.code, named) == (2, refused)


def test_the_petri_tool_takes_the_start_that_it_asks_for(tmp_path):
    """The two routes cross, and their deadlock is reproduced with the dated maintenance."""
    service = [{"at": ["2027-03-25T13:00"], "time": 1}]
    data = {
        "time_zone": "UTC",
        "stations": {"a": {"room": 0, "maintenance": service}, "b": {"room": 0}},
        "parts": {r: {"route": [{"station": s, "time": 1} for s in r]} for r in ("ab", "ba")},
        "control": {"admission": "free"},
    }
    (plant := tmp_path / "plant.toml").write_text(tomli_w.dumps(data))
    words = "analyze", plant, "--tool", "petri", "--json"
    assert "with --start" in shopfloor(*words).err
    assert shopfloor(*words, "--start", "2027-03-24T06:00").json["verdict"] == "deadlock"
