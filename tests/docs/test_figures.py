"""`make bench` runs every benchmark that the page of figures names, and the page names them all."""

import re

from benchmarks import run_all
from tests.support.manual import text_of


def test_the_page_and_make_bench_have_the_same_benchmarks():
    rows = re.findall(r"^\|.*\| ([^|]+) \|$", text_of("reference/figures.md"), re.MULTILINE)
    named = {name for last_cell in rows for name in re.findall("`(.+?)`", last_cell)}
    assert named == set(run_all.BENCHMARKS)


def test_every_script_is_run():
    scripts = {it.name for it in run_all.HERE.glob("*.py") if "__main__" in it.read_text("utf-8")}
    run = {line.split()[0] for line in run_all.BENCHMARKS.values()}
    assert scripts - run == {"run_all.py", "screenshot.py"}
    assert run <= scripts


def test_a_failure_is_reported_and_what_lacks_its_data_is_skipped(tmp_path):
    words = ["job-shops", "--output", str(tmp_path)]
    assert run_all.main(words) == 0
    assert (tmp_path / "summary.txt").read_text().split()[:2] == ["job-shops", "skipped"]
    assert run_all.main([*words, "--data", str(tmp_path)]) == 1
    assert (tmp_path / "summary.txt").read_text().split()[:2] == ["job-shops", "FAILED"]
