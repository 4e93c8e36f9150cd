"""Vehicles that are not where the controller has them, and an operator who stops one."""

from asyncio import sleep

import pytest

from controller.errors import Refused
from controller.kernel.whereabouts import Whereabouts
from tests.support.fleet_rig import AISLE, FleetRig
from tests.support.rig import virtual
from tests.vda5050.bench import Bench, Puppet, at

ALONE = AISLE.replace("vehicles = 2", "vehicles = 1")


class PuppetRig(FleetRig):
    """The aisle with one vehicle, which starts at the mill and reports what a test tells it."""

    def __init__(self, folder, position, text=ALONE):
        super().__init__(folder, text)
        self.puppet = Puppet()
        self.puppet.restart(agvPosition=position)

    def device(self, name, machine):
        if name != "vehicle":
            return super().device(name, machine)
        return self.section.vehicle_device(machine, self.site, self.puppet)

    async def shows(self, position, **more):
        """Let the vehicle report a position, and return the kinds of the alarms."""
        self.puppet.report(agvPosition=position, **more)
        await sleep(2)
        return {alarm.kind for alarm in self.alarms()}

    @property
    def text(self):
        return self.alarms("misplaced")[0].text


@pytest.mark.parametrize("is_new", [True, False])
@pytest.mark.parametrize(
    ("position", "says"),
    [
        (at(1), "x = 1.0, y = 0.0 (map). That is on the edge between"),
        (at(3.3), "only 0.7 m from its node, raise `deviation`"),
        (at(1, 0.7), "on no node and no edge"),
        (at(30, 30), "on no node and no edge"),
        (at(4, mapId="local"), "only these maps: map. The vehicle's `mapId`"),
    ],
)
@virtual
async def test_a_vehicle_away_from_its_nodes_pauses_the_cell(tmp_path, is_new, position, says):
    rig = await PuppetRig(tmp_path, position if is_new else at(4)).started()
    await sleep(2)
    assert "misplaced" in await rig.shows(position)
    assert says in rig.text
    assert rig.executive.paused
    assert (await rig.shows(at(4)), rig.executive.paused) == (set(), False)


@virtual
async def test_a_vehicle_that_docks_or_stands_unlocalized_is_not_misplaced(tmp_path):
    rig, lost = await PuppetRig(tmp_path, at(4)).started(), at(0, positionInitialized=False)
    await sleep(2)
    assert await rig.shows(at(5)) == await rig.shows(lost) == {"vehicle fault"}
    assert "misplaced" in await rig.shows(lost, driving=True, operatingMode="MANUAL")


@pytest.mark.parametrize(
    ("position", "is_on_way"),
    [(at(1, 2), True), (at(5, 4.9), True), (at(5, 6), False), (at(25), False)],
)
@virtual
async def test_a_driving_vehicle_may_swerve_but_not_leave_its_way(position, is_on_way):
    bench = await Bench().start()
    await bench.move("ab")
    bench.vehicle.report(agvPosition=position, driving=True)
    await sleep(2)
    (place,) = bench.reading.data
    assert (place.is_within("ab") if isinstance(place, Whereabouts) else place == "a") == is_on_way


@virtual
async def test_a_vehicle_is_off_only_while_it_reports_no_place_on_the_layout(tmp_path):
    rig = await PuppetRig(tmp_path, at(4)).started()
    await sleep(2)
    await rig.act("locate", vehicle="vehicle.1", at="off")
    assert await rig.shows(at(4)) == await rig.shows(at(1)) == {"misplaced"}
    assert "should be off the layout" in rig.text
    assert await rig.shows(at(1, -1)) == await rig.shows(at(4, mapId="workshop")) == set()
    rig.puppet.say("connection", {"connectionState": "OFFLINE"})
    rig.puppet.is_heard = False
    await sleep(2)
    assert rig.alarms() == []
    await rig.act("locate", vehicle="vehicle.1", at="mill")
    assert [alarm.kind for alarm in rig.alarms()] == ["vehicle fault"]


@virtual
async def test_a_move_is_in_doubt_after_a_restart_elsewhere_so_that_locate_works(tmp_path):
    rig = await PuppetRig(tmp_path, at(4)).started()
    await rig.order(("A", "housing"))
    await rig.until(lambda: rig.puppet.orders)
    await sleep(1)
    rig.puppet.restart()
    assert await rig.shows(at(2, 4)) == {"misplaced", "in doubt"}
    assert "move on vehicle.1 from mill to middle is in doubt" in rig.alarms("in doubt")[0].text
    await rig.act("locate", vehicle="vehicle.1", at="store")
    assert rig.text.startswith(
        "vehicle.1 should be at node store. The vehicle reports the node end"
    )
    await rig.act("locate", vehicle="vehicle.1", at="end")
    await sleep(3)
    assert (rig.alarms(), rig.puppet.orders[-1]["nodes"][0]["nodeId"]) == ([], "end")


@pytest.mark.parametrize("is_held", [False, True])
@virtual
async def test_stop_vehicle_ends_the_base_also_if_a_hold_keeps_the_move_back(tmp_path, is_held):
    rig = await FleetRig(tmp_path, ALONE).started()
    await rig.order(("A", "housing"))
    await sleep(1.5)
    if is_held:
        await rig.act("hold")
    await sleep(1.5)  # half way from the middle to the store
    with pytest.raises(Refused, match="no vehicle"):
        await rig.act("stop-vehicle", vehicle="mill.1")
    await rig.act("stop-vehicle", vehicle="vehicle.1")
    await sleep(10)
    body, (task,) = rig.cell.fleet[1].body, rig.stopped_tasks()
    assert (body.node, body.towards, rig.alarms("misplaced")) == ("middle", "store", [])
    with pytest.raises(Refused, match=r"service vehicle\.1 on"):
        await rig.act("send", vehicle="vehicle.1", to="end")
    await rig.act("resolve", task=task.command.task, how="retry")
    await rig.act("service", resource="vehicle.1", on=True)
    await rig.act("resume")
    await rig.finish()
    assert (rig.cell.left, rig.cell.violations) == ([1], [])


@virtual
async def test_the_status_gives_no_fact_about_a_vehicle_that_has_never_answered(tmp_path):
    battery = 'chargers = ["end"]\nbattery = { runs_for = 900, charges_in = 100 }'
    rig = PuppetRig(tmp_path, at(4), ALONE.replace("handling = 1", battery))
    rig.puppet.is_heard = False
    await rig.started()
    for is_assumed, level in ((True, None), (False, 80)):
        await rig.shows(at(4))
        (shown,) = rig.status["floor"]["vehicles"]
        assert (shown["at"], shown["assumed"], shown["battery"]) == ("mill", is_assumed, level)
        rig.puppet.is_heard = True
    rig.puppet.is_up = False
    await sleep(5)
    (alarm,) = rig.alarms("link down")
    assert "broker" in alarm.remedy
    assert "PLC" not in alarm.title + alarm.remedy
