"""The manual's driver does what the page says, which merely running its text cannot show."""

import tomllib

from tests.support.daemon import EXAMPLES, Site, until
from tests.support.manual import blocks

PAGE = "develop/drivers.md"


def test_the_driver_runs_a_job(tmp_path):
    [code], [table] = blocks(PAGE, "python"), blocks(PAGE, "toml")
    assert code.text in (EXAMPLES / code.file).read_text()
    with Site(tmp_path) as site:
        site.write(code.file, code.text)
        site.write("drivers.py", "raise SystemExit")  # a name that one of our packages has too
        (share := site.folder / "share" / "1").mkdir(parents=True)
        devices = tomllib.loads(table.text)["devices"] | {"bench": {"driver": "timed"}}
        site.configure(devices=devices)
        daemon = site.run("--orders", site.orders("A,housing,1"), "--until-done")
        job = until(lambda: next(share.glob("*.job"), None))
        assert job.read_text().startswith("process 0 1 1 12 1")
        job.rename(job.with_suffix(".done"))
        assert daemon.result()["completed"] == 1
