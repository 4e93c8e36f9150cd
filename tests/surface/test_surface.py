"""What programs and files may rely on. A release may add lines to promised/, and lose none.

`pytest tests/surface --promise` adds the new ones.
"""

import re
import tomllib
from pathlib import Path

import pytest

from tests.support.command import shopfloor
from tests.support.daemon import LINE, Site
from tests.support.web import Served
from tests.surface import listing
from tests.surface.stored_cells import STORED, StoredPlcs, configure

PROMISED = Path(__file__).with_name("promised")
STUDIES = [
    "simulate --until 200 --trace trace.csv",
    "compare --until 200 --replications 2 --set control.dispatch=spt",
    "analyze --tool fluid --until 9",
    "analyze --tool queueing",
    "analyze --tool petri --jobs 1",
    "advise --until 200 --replications 2",
    "sweep --until 200 --vary stations.mill.machines=1..2 --engine blocks --workers 1 -o sweep.csv",
    "optimize --fill-rate 0.5 --policy kanban --max 4 --until 200 --engine blocks --workers 1",
    "check",
]
OF_A_CELL = [
    "status", "orders list", "hold", "probe", "forecast --futures 20",
    "what-if --futures 20 --down bench=10", "calibrate", "replay", "report", "backup -o copy.db",
]  # fmt: skip
ANSWERS = ["/api/orders", "/api/acts", "/api/jobs/5", "/api/figures"]
TABLES = "orders", "jobs", "tasks", "activity", "alarms", "acts"


@pytest.fixture
def keep(request):
    def check(name, facts):
        path, present = PROMISED / f"{name}.txt", set(facts)
        promised = set(path.read_text().splitlines())
        assert sorted(promised - present) == [], "users rely on these"
        if request.config.getoption("promise"):
            path.write_text("".join(f"{fact}\n" for fact in sorted(present)))
        else:
            assert sorted(present - promised) == [], "if these are for ever, run with --promise"

    return check


@pytest.mark.parametrize("name", ["commands", "python", "file_keys", "routes"])
def test_the_names_are_those_promised(keep, name):
    keep(name, getattr(listing, name)())


def test_the_manual_names_each_python_name():
    pages = (page.read_text() for page in Path(__file__).parents[2].glob("docs/**/*.md"))
    words = set(re.findall(r"\w+", " ".join(pages)))
    names = {re.split("[ (]", fact)[0].rpartition(".")[2] for fact in listing.python()}
    assert names - words == set()


def names_in(plant):
    tables = tomllib.loads(plant.read_text())
    return {name for key in ("stations", "parts", "resources") for name in tables.get(key, ())}


def columns_of(path):
    return path.read_text("utf-8-sig").splitlines()[0].split(",")


def keys_of(line, names, *words):
    name, *options = line.split()
    answer = shopfloor(name, *words, *options, "--json")
    assert answer.code == 0, answer.err
    title = re.sub(r" -(?!-tool).*", "", line)
    return listing.result_keys(f"{title}: ", answer.json, names)


def test_the_results_of_studies_have_the_keys_promised(keep, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant = Path("plant.toml")
    plant.write_text(LINE.replace("0.02", "2") + '[demand.housing]\nevery = "exponential(3)"')
    facts = [fact for line in STUDIES for fact in keys_of(line, names_in(plant), plant)]
    for file in ("trace.csv", "sweep.csv"):
        facts += (f"{file}: {it}" for it in columns_of(Path(file)) if "." not in it)
    keep("study_results", facts)


def test_the_results_about_a_cell_have_the_keys_promised(keep, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder, facts = STORED / "0.1.0" / "kanban" / "stopped", []
    names = {*names_in(folder.parent / "plant.toml"), "vehicle"}
    with Site(tmp_path) as site, StoredPlcs(folder) as plcs:
        configure(site, folder, plcs)
        keys = tomllib.loads(site.config.read_text())
        del keys["plant"]
        served = Served(site, (folder.parent / "plant.toml").read_text(), **keys).start()
        for line in OF_A_CELL:
            facts += keys_of(line, names)
        for route in ANSWERS:
            facts += listing.result_keys(f"{route}: ", served.get(route), names)
        order = [{"id": "new", "part": "gear"}]
        for body in (order, [{"id": "bad"}]):
            answer = served.post("/api/orders", body).json()
            facts += listing.result_keys("POST /api/orders: ", answer, names)
        metrics = served.ask("GET", "/metrics").text
        facts += (f"/metrics: {it}" for it in re.findall(r"^# TYPE (.*)", metrics, re.MULTILINE))
        shopfloor("export")
        for table in TABLES:
            columns = site.query(f"SELECT name FROM pragma_table_info('{table}')")
            facts += (f"journal: {table}.{name}" for (name,) in columns)
            facts += (f"export: {table}.{it}" for it in columns_of(Path("history", f"{table}.csv")))
    keep("cell_results", facts)
