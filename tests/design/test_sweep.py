"""`shopfloor sweep`, as a user runs it."""

import csv
import errno
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import product

import openpyxl
import pytest

from models.analysis.optimization.designs import candidates
from models.analysis.optimization.factors import parse_factor
from tests.support.cases import CASES
from tests.support.command import MODULE, shopfloor

KANBAN, BASE_STOCK = CASES / "policy-kanban.toml", CASES / "policy-base-stock.toml"
BATCH = CASES / "policy-pac-batch.toml"
GRID = "--vary", "control.cards.p1=1..4", "--vary", "control.cards.p3=1..3", "--until", 2000
LONG = "--vary", "control.cards.p1=1..10", "--vary", "control.cards.p3=1..6", "--until", 80_000


@pytest.fixture
def out(tmp_path):
    return tmp_path / "results.csv"


def sweep(plant, out, *options):
    answer = shopfloor("sweep", plant, "--output", out, *options, "--json")
    assert answer.code == 0, answer.err
    with open(out, newline="") as file:
        return list(csv.DictReader(file)), answer


def column(rows, name):
    return [float(row[name]) for row in rows]


def rows_in(path):
    return path.read_bytes().count(b"\n") - 1 if path.exists() else 0


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@contextmanager
def running(*words, **options):
    with subprocess.Popen(list(map(str, words)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def long_table(tmp_path_factory):
    path = tmp_path_factory.mktemp("local") / "results.csv"
    sweep(KANBAN, path, *LONG)
    return path.read_bytes()


def test_a_grid_gives_the_fill_rates_of_theory(out):
    times = "--until", 100_000, "--warmup", 500, "--replications", 5
    rows, _ = sweep(BASE_STOCK, out, "--vary", "control.stock.p1=1..3,8", *times)
    assert [row["control.stock.p1"] for row in rows] == ["1", "2", "3", "8"]
    exact = [1 - 0.7**stock for stock in (1, 2, 3, 8)]
    assert column(rows, "fill_rate") == pytest.approx(exact, abs=0.01)
    assert all(0 < ci95 < 0.02 for ci95 in column(rows, "fill_rate_ci95"))


def test_points_get_the_same_random_numbers(out):
    """Under base stock the work does not depend on the stock, so one seed gives one WIP."""
    rows, _ = sweep(BASE_STOCK, out, "--vary", "control.stock.p1=0..5", "--until", 500)
    assert len(set(column(rows, "wip"))) == 1
    assert len(set(column(rows, "fill_rate"))) == 6
    alone = shopfloor("simulate", BASE_STOCK, "--until", 500, "--engine", "compiled", "--json")
    assert column(rows, "fill_rate")[4] == pytest.approx(alone.json["fill_rate"]["mean"])


def test_times_and_rules_are_factors_and_an_overload_is_marked(out):
    times = "parts.p1.route[1].time=exponential(0.5),0.8,uniform(1, 1.4)"
    factors = "--vary", times, "--vary", "control.dispatch=fifo,spt"
    rows, answer = sweep(BASE_STOCK, out, *factors, "--until", 20_000)
    assert column(rows, "utilization") == pytest.approx([0.5, 0.5, 0.8, 0.8, 1, 1], abs=0.02)
    assert [row["status"] for row in rows] == ["ok"] * 4 + ["cannot keep up"] * 2
    assert answer.json["cannot_keep_up"] == 2


def test_points_that_are_invalid_deadlock_or_have_unused_tags_are_dropped(tmp_path, out):
    # p2 has 2 tags, so p1 can be asked for its stock and 2 more.
    (points := tmp_path / "points.csv").write_text(
        "control.stock.p1,control.tags.p1,control.batch.p1\n1,3,2\n1,4,2\n1,1,2\n0,3,3\n1,,\n"
    )
    rows, answer = sweep(BATCH, out, "--points", points, "--until", 100)
    assert [row["point"] for row in rows] == ["1"]
    causes = {entry["point"]: entry["cause"] for entry in answer.json["reasons"]}
    assert causes == {2: "unused tags", 3: "invalid", 4: "deadlock", 5: "unused tags"}


def test_a_point_whose_job_would_wait_for_ever_is_dropped_as_a_deadlock(tmp_path, out):
    (plant := tmp_path / "plant.toml").write_text("""
        stations.s = {}
        resources.fitter.count = 2
        parts.a.route = [{ station = "s", time = 1, uses = { fitter = 2 } }]
        demand.a.every = 10
    """)
    _, answer = sweep(plant, out, "--vary", "resources.fitter.count=1,2", "--until", 50)
    assert answer.json["dropped"] == {"deadlock": 1}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"stations.s.input.size": 0.5}, "deadlock"),  # the job does not fit in the queue
        ({"stations.s.batch.least": 3}, "deadlock"),  # the part has only 2 cards
        ({"stations.s.input.size": 0.5, "stations.s.batch.least": 9}, "deadlock"),  # also invalid
        ({"stations.s.batch.least": 2, "stations.s.room": 1}, "invalid"),  # only a risk
        ({"parts.a.holds.fitter": 1}, "invalid"),  # only a risk
        ({"stations.s.machines": 0, "stations.s.room": -1}, "invalid"),
    ],
)
def test_only_a_certain_deadlock_is_dropped_as_a_deadlock(tmp_path, out, changes, cause):
    (plant := tmp_path / "plant.toml").write_text("""
        stations.s.batch.size = 4
        resources.fitter.count = 2
        parts.a.route = [{ station = "s", time = 1, uses = { fitter = 1 } }]
        demand.a.every = 10
        control = { policy = "kanban", cards = { a = 2 } }
    """)
    values = ",".join(map(str, changes.values()))
    (points := tmp_path / "points.csv").write_text(
        f"control.cards.a,{','.join(changes)}\n2\n2,{values}\n"
    )
    _, answer = sweep(plant, out, "--points", points, "--until", 50)
    assert answer.json["dropped"] == {cause: 1}
    assert ".;" not in answer.json["reasons"][0]["reason"]


@pytest.mark.parametrize("engine", ["compiled", "blocks"])
def test_a_point_that_deadlocks_only_as_it_runs_is_dropped(tmp_path, out, engine):
    """Two products with a card each can order two pins, and never a batch of three."""
    (plant := tmp_path / "plant.toml").write_text("""
        stations.s = {}
        parts.pin.route = [{ station = "s", time = 1 }]
        parts.a = { needs = { pin = 1 }, route = [{ station = "s", time = 1 }] }
        parts.b = { needs = { pin = 1 }, route = [{ station = "s", time = 1 }] }
        demand = { a.every = 10, b.every = 10 }
        control = { policy = "pac", tags = { a = 1, b = 1 } }
    """)
    options = "--vary", "control.batch.pin=2,3", "--until", 100, "--workers", 1, "--engine", engine
    rows, answer = sweep(plant, out, *options)
    assert [row["control.batch.pin"] for row in rows] == ["2"]
    [dropped] = answer.json["reasons"]
    assert dropped["cause"] == "deadlock"
    assert "pin has 2 order tags for a batch of 3" in dropped["reason"]


def test_a_ranged_factorial_has_one_point_in_each_combination_of_ranges():
    factors = [parse_factor("a", "1..9"), parse_factor("b", "0.0..3.0"), parse_factor("c", "x,y")]
    points, count = candidates("factorial", factors, None, seed=1)
    cells = [((int(a) - 1) // 3, int(float(b)), c) for a, b, c in list(points)[:count]]
    assert sorted(cells) == list(product(range(3), range(3), "xy"))


@pytest.mark.parametrize("design", ["sobol", "lhs"])
def test_a_space_filling_design_covers_each_factor_evenly(out, design):
    factors = "control.cards.p1=1..8", "demand.p3.every=exponential(1.0..2.0)"
    options = "--vary", factors[0], "--vary", factors[1], "--design", design, "--size", 16
    rows, _ = sweep(KANBAN, out, *options, "--until", 10)
    assert Counter(column(rows, "control.cards.p1")) == dict.fromkeys(range(1, 9), 2)
    means = sorted(float(row["demand.p3.every"][12:-1]) for row in rows)
    assert [int((mean - 1) * 16) for mean in means] == list(range(16))


def test_a_design_is_filled_up_when_points_are_dropped(out):
    factors = "--vary", "control.tags.p1=1..9", "--vary", "control.stock.p1=0..9"
    rows, answer = sweep(BATCH, out, *factors, "--design", "sobol", "--size", 30, "--until", 10)
    assert len({(row["control.tags.p1"], row["control.stock.p1"]) for row in rows}) == 30
    assert answer.json["dropped"]["unused tags"]


def test_points_are_read_as_people_save_them(tmp_path):
    header = "control.cards.p1", "parts.p1.route[1].time"
    (tmp_path / "a.csv").write_text(",".join(header) + "\n2,0.5\n3,1.25\n")
    (tmp_path / "b.csv").write_text(
        "Trial 7\r\n\r\nNo.; Control.Cards.P1 ;PARTS.p1.route[1].time\r\n1;2,0;0,5\r\n2;3;1,25\r\n",
        encoding="utf-16",
    )
    book = openpyxl.Workbook()
    for row in (header, (2, 0.5), (3.0, 1.25)):
        book.active.append(row)
    book.save(tmp_path / "c.xlsx")
    tables = [
        sweep(KANBAN, tmp_path / f"{name}.out", "--points", tmp_path / name, "--until", 100)[0]
        for name in ("a.csv", "b.csv", "c.xlsx")
    ]
    assert column(tables[0], header[1]) == [0.5, 1.25]
    assert tables[0] == tables[1] == tables[2]


def test_the_table_does_not_depend_on_the_workers_or_the_order(tmp_path):
    one, _ = sweep(KANBAN, tmp_path / "1.csv", *GRID, "--workers", 1)
    assert sweep(KANBAN, tmp_path / "3.csv", *GRID, "--workers", 3)[0] == one
    backwards = "--vary", "control.cards.p1=4,3,2,1", "--vary", "control.cards.p3=3,2,1", *GRID[4:]
    assert column(sweep(KANBAN, tmp_path / "b.csv", *backwards)[0], "wip")[::-1] == column(
        one, "wip"
    )


def test_a_feature_that_the_engine_lacks_is_named_and_the_sweep_uses_blocks(tmp_path, out):
    options = "--vary", "stations.s2.input.capacity=1,5", "--until", 300
    rows, answer = sweep(KANBAN, out, *options, "--workers", 2)
    assert "support stations.s2.input, so the much slower block engine is used" in answer.err
    assert answer.json["settings"]["engine"] == "blocks"
    assert sweep(KANBAN, tmp_path / "1.csv", *options, "--workers", 1)[0] == rows
    plain = shopfloor("simulate", KANBAN, "--until", 300, "--json").json
    assert column(rows, "wip")[1] == pytest.approx(plain["wip"]["mean"])  # that queue never fills
    refused = shopfloor("sweep", KANBAN, *options, "--output", out, "--engine", "compiled")
    assert (refused.code, "does not support stations.s2.input" in refused.err) == (2, True)


@pytest.mark.parametrize("kept", [0, 20, -400, -5, -1])
def test_a_torn_table_is_continued(out, kept):
    sweep(KANBAN, out, *GRID)
    whole = out.read_bytes()
    out.write_bytes(whole[:kept])
    _, answer = sweep(KANBAN, out, *GRID)
    assert out.read_bytes() == whole
    assert answer.json["resumed"] == max(0, whole[:kept].count(b"\n") - 1)


@pytest.mark.parametrize("end", [signal.SIGINT, signal.SIGKILL])
def test_it_goes_on_after_ctrl_c_or_a_crash(out, long_table, end):
    def hear_ctrl_c():  # a shell's background job ignores it, and passes that on
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    words = *MODULE, "sweep", KANBAN, *LONG, "--output", out
    with running(*words, stderr=subprocess.PIPE, preexec_fn=hear_ctrl_c) as process:
        wait_until(lambda: rows_in(out) >= 2 or process.poll() is not None)
        process.send_signal(end)
        said = process.communicate()[1].decode()
    if end == signal.SIGINT:
        assert (process.returncode, "the same command to continue" in said) == (130, True)
    assert 2 <= sweep(KANBAN, out, *LONG)[1].json["resumed"] < 60
    assert out.read_bytes() == long_table


def test_a_table_of_another_sweep_and_any_other_file_are_left_alone(tmp_path, out):
    sweep(KANBAN, out, *GRID)
    out.write_bytes(torn := out.read_bytes()[:-9])
    (edited := tmp_path / "plant.toml").write_text(text := KANBAN.read_text().replace("0.9", "1"))
    for plant, *change in (
        (edited,),
        (KANBAN, "--seed", 1),
        (KANBAN, "--until", 2001),
        (KANBAN, "--engine", "blocks"),
        (KANBAN, "--replications", 2),
        (edited, "--output", edited),
    ):
        answer = shopfloor("sweep", plant, *GRID, "--output", out, *change)
        assert (answer.code, "cannot be continued" in answer.err) == (2, True), change
    assert (out.read_bytes(), edited.read_text()) == (torn, text)


def test_a_cluster_that_loses_a_worker_gives_the_same_table(tmp_path, out, long_table):
    from distributed import LocalCluster

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with ExitStack() as stack:
        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        cluster = stack.enter_context(
            LocalCluster(n_workers=0, scheduler_kwargs=scheduler, **local)
        )
        address = cluster.scheduler_address
        worker = (
            *(sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--no-nanny"),
            *("--nthreads", 1, "--local-directory", tmp_path),
        )
        victim = stack.enter_context(running(*worker, "--name", "victim", **quiet))
        stack.enter_context(running(*worker, **quiet))
        wait_until(lambda: len(cluster.scheduler.workers) == 2)
        [seen] = (state for state in cluster.scheduler.workers.values() if state.name == "victim")

        def kill_at_work():
            wait_until(lambda: rows_in(out) >= 2 and seen.processing)
            victim.kill()
            return rows_in(out)

        killing = stack.enter_context(ThreadPoolExecutor()).submit(kill_at_work)
        sweep(KANBAN, out, *LONG, "--scheduler", address)
        assert killing.result() < 60
        assert victim.wait() == -signal.SIGKILL
    assert out.read_bytes() == long_table


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--vary control.cards.p1", "Write control.cards.p1=1..5"),
        ("--vary control.cards.p1=5..1", "runs backwards"),
        ("--vary control.cards.p1=1,,2", "is not a list of values or ranges"),
        ("--vary control.card.p1=1..2", "Did you mean 'cards'"),
        ("--vary stations.s11.machines=1..2", "Did you mean 's1'"),
        ("--vary parts.p1.route[2].time=1", "has no parts.p1.route[2]"),
        ("--vary parts.p1.travel=0.1..0.5", "A grid cannot cover"),
        ("--vary control.cards.p1=1..9 --design sobol", "Add --size"),
        ("--vary control.cards.p1=1..9999 --vary control.cards.p2=1..9999", "the limit is"),
        ("--vary control.cards.p1=1 --vary control.cards.p1=2", "given twice"),
        ("--vary control.cards.p1=1 --scheduler=", "--scheduler is empty"),
        (f"--points {CASES / 'expected.json'}", "No row is a header"),
    ],
)
def test_bad_input_names_its_cause(out, options, said):
    answer = shopfloor("sweep", KANBAN, "--output", out, "--until", 10, *options.split())
    assert answer.code == 2
    assert said in answer.err


def test_a_folder_that_has_no_locks_can_be_used(out, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    assert len(sweep(KANBAN, out, *GRID)[0]) == 12


def test_unused_tags_are_dropped_also_if_the_factor_is_their_whole_table(out):
    """With lost sales, a stock of 2 can use 2 tags."""
    options = "--vary", "control.tags={p1=2},{p1=3}", "--until", 100
    text = BASE_STOCK.read_text().replace("backorder", "lost").replace('"base-stock"', '"pac"')
    (plant := out.with_name("plant.toml")).write_text(text.replace("p1 = 4", "p1 = 2"))
    rows, answer = sweep(plant, out, *options)
    assert (len(rows), answer.json["dropped"]) == (1, {"unused tags": 1})
