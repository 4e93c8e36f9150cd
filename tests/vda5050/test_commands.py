"""What the operators' commands print about a fleet, with a real daemon and the emulator."""

from tests.support.command import shopfloor
from tests.support.daemon import Site, until
from tests.support.fleet_rig import AISLE


def test_resume_and_send_say_what_follows(tmp_path):
    with Site(tmp_path) as site:
        fleet = {"driver": "vda5050", "host": "127.0.0.1", "port": site.free_port()}
        timed = {name: {"driver": "timed"} for name in ("store", "mill")}
        site.configure(AISLE, devices=timed | {"vehicle": fleet | {"vehicles": ["a/1", "a/2"]}})
        site.emulate()
        site.run().started()

        def prints(*words):
            return shopfloor(*words, "--config", site.config).out

        until(lambda: not any(each["problem"] for each in site.status()["floor"]["vehicles"]))
        site.ask("locate", vehicle="vehicle.2", at="off")
        until(lambda: site.alarms("misplaced"))
        assert "`misplaced` of vehicle.2 still pauses the cell" in prints("resume")
        assert "out of service there" in prints("send", "vehicle.1", "store", "--stay")
        assert "vehicle.1 is being stopped" in prints("stop-vehicle", "vehicle.1")
