"""Dry runs of a layout and `shopfloor emulate`, as real processes that have no mosquitto."""

import asyncio
from contextlib import AsyncExitStack

import pytest

from controller.errors import ShopfloorError
from drivers.handshakes.wire import OPCODES
from emulator.servers.broker import BrokerServer, Exchange
from shopfloor.config.loading import load_config
from shopfloor.daemon.devices.dry_run import emulated_cell
from shopfloor.daemon.devices.servers import EmulatorServers
from tests.support.daemon import Site, tcp, until
from tests.support.fleet_rig import AISLE

FAULTS = "SELECT task FROM tasks WHERE outcome = 'fault'"
PICK = OPCODES["load"]


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


def fleet(port, **keys):
    section = {"driver": "vda5050", "host": "127.0.0.1", "port": port}
    return {"vehicle": section | {"vehicles": ["acme/1", "acme/2"], "version": "2.1"} | keys}


def test_a_plant_with_no_config_has_a_dry_run(site):
    plant, orders = site.write("plant.toml", AISLE), site.orders("A,housing,3")
    result = site.spawn("run", plant, "--orders", orders, "--until-done", "--speed", 100).result()
    assert (result["completed"], result["violations"]) == (3, 0)


def test_the_emulated_operator_moves_a_vehicle_and_finishes_a_jammed_pick(site):
    jams = [{"after_s": 0, "device": "vehicle", "machine": n, "fault": "jam"} for n in (1, 2)]
    devices = fleet(site.free_port(), username="master", tls=True)
    site.configure(AISLE, mode="dry-run", speed=100, devices=devices, faults={"events": jams})
    daemon = site.run().started()
    site.ask("service", resource="vehicle.2", on=False)
    site.ask("locate", vehicle="vehicle.2", at="end")
    site.ask("locate", vehicle="vehicle.1", at="siding")
    site.ask("add orders", orders=[{"id": "A", "part": "housing"}])
    ((task,),) = until(lambda: site.query(FAULTS, "state/dry-run"))
    site.ask("resolve", task=task, how="done")
    site.ask("resume")
    until(lambda: site.status()["completed"])
    assert daemon.stop()["violations"] == 0


def test_a_killed_controller_continues_against_the_emulator(site):
    devices = fleet(site.free_port()) | {"mill": tcp(site.free_port(), unit=1)}
    site.configure(AISLE, devices=devices, faults={"echo": True, "devices": ["vehicle"]})
    emulator, orders = site.emulate("--speed", 20), site.orders("A,housing,3")
    daemon = site.run("--orders", orders, "--until-done")
    until(site.recorded)
    daemon.kill()
    assert site.run("--until-done").result()["completed"] == 3
    assert emulator.stop()["violations"] == 0
    picked = [task["args"][1] for task in site.recorded() if task["opcode"] == PICK]
    assert sorted(picked) == [1, 2, 3]


def test_the_emulator_joins_a_running_broker_unless_its_vehicles_are_online(site):
    async def emulate(stack):
        loaded = load_config(site.config)
        cell = emulated_cell(loaded.model, loaded.device_plan, 1)
        await EmulatorServers(cell, loaded.device_plan, loaded.config.faults, stack).emulate(None)

    async def shows(exchange, state):
        async with asyncio.timeout(20):
            while state not in exchange.retained.get("uagv/v2/acme/1/connection", b""):
                await asyncio.sleep(0.01)

    async def check():
        async with BrokerServer(exchange := Exchange()) as broker:
            site.configure(AISLE, mode="dry-run", devices=fleet(broker.port))
            async with AsyncExitStack() as stack:
                await emulate(stack)
                await shows(exchange, b'"ONLINE"')
                with pytest.raises(ShopfloorError, match="already online at uagv/v2/acme/"):
                    await emulate(stack)
            await shows(exchange, b'"OFFLINE"')

    asyncio.run(check())
