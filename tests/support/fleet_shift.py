"""A shift on a layout: it disturbs the vehicles, and plays the operator who deals with them."""

import asyncio

from tests.support.shift import Shift

LOOKS_AFTER_S = 10


class FleetShift(Shift):
    faults_until_s = 50

    def __init__(self, rig, rng, orders):
        super().__init__(rig, rng, orders)
        self.disturbances = DISTURBANCES
        self.lifted = set()  # the numbers of the vehicles that a person has taken off the layout
        self.moved = set()  # the names of the vehicles that a person has ever moved
        self.strangers = set()  # the numbers of those whose first node the model may not know

    async def _deal_with_faults(self, calm):
        rig, floor = self.rig, self.rig.run.state
        self._check()
        if not (calm or self.rng.random() < 0.4):
            return
        for alarm in rig.alarms("misplaced"):  # also an old state can cause this alarm
            if rig.clock.wall_s() - alarm.raised_at > LOOKS_AFTER_S:
                self.counts["lasting alarms misplaced"] += 1
                self._lift(int(alarm.subject.rpartition(".")[2]))
        if rig.executive.hold.active and not rig.alarms("misplaced"):
            await self._act("resume")
        for task in rig.stopped_tasks():
            if task.command.task in rig.run.tasks:
                await self._resolve(task.command)
        for vehicle in floor.vehicles:
            if vehicle.number in self.lifted:
                await self._put_back(vehicle, calm)
            elif not vehicle.in_service:
                await self._act("service", resource=vehicle.name, on=True)
        if floor.traffic.closed and (calm or self.rng.random() < 0.3):
            start, end = self.rng.choice(list(floor.traffic.closed))
            rig.cell.referee.open(start, end)
            await self._act("open-edge", **{"from": start, "to": end})

    def _check(self):
        """Nothing has gone wrong, and each vehicle is within what is released to it."""
        rig = self.rig
        assert not rig.cell.violations, rig.cell.violations
        for kind in ("model error", "deadlock", "foreign commander", "replay differs"):
            assert not rig.alarms(kind), rig.alarms(kind)
        assert {alarm.subject for alarm in rig.alarms("misplaced")} <= self.moved
        for vehicle in rig.run.state.vehicles:
            body = rig.cell.fleet[vehicle.number].body
            if vehicle.number not in self.strangers or body.towards:
                assert {body.node, body.towards} <= {None, *vehicle.path}, f"{vehicle} is astray"

    async def _resolve(self, command):
        """Look at the vehicle, and then tell the controller what is true."""
        rig, op, details = self.rig, command.op, command.details
        if command.device != "vehicle":
            await super()._resolve(command)
            return
        rig.cell.advance()
        emulated, is_lifted = rig.cell.fleet[command.machine], command.machine in self.lifted
        others = {"move": ["locate"], "load": ["scrap"], "unload": ["scrap"]}.get(op, [])
        how = self.rng.choice(["retry", "retry", "done", *others])
        if op in ("load", "unload"):
            if emulated.order.is_active:  # a person waits until the vehicle is at rest
                return
            if (emulated.body.job == details["job"]) == (op == "load"):
                how = "done"
        if op == "move" and (how == "locate" or is_lifted):
            self._lift(command.machine)
            return
        if how == "done" and not (is_lifted and "charging" in op):
            self.moved |= {command.resource} if op == "move" else set()
            rig.operator.finish(command.resource, op, command.args, details=details)
        await self._act("resolve", task=command.task, how=how)

    def _lift(self, number):
        self.lifted.add(number)
        self.moved.add(f"vehicle.{number}")
        self.rig.cell.fleet[number].put(None)

    async def _put_back(self, vehicle, calm):
        """Set the vehicle down only when the controller keeps the node free for it."""
        rig = self.rig
        for task in list(rig.run.tasks.values()):
            is_started = task.command.task == rig.executive.channels[vehicle.name].device.task
            if task.entity is vehicle and is_started and not task.stopped:
                await self._act("abort", task=task.command.task)
                return
        taken = {n for other in rig.run.state.vehicles if other is not vehicle for n in other.path}
        free = [node for node in rig.site.nodes if node not in taken]
        if not free or (not calm and self.rng.random() < 0.3):
            await self._act("locate", vehicle=vehicle.name, at="off")
            return
        await self._act("locate", vehicle=vehicle.name, at=(node := self.rng.choice(free)))
        rig.cell.fleet[vehicle.number].put(node)
        self.lifted.remove(vehicle.number)

    def _vehicle(self):
        return self.rng.choice(list(self.rig.cell.fleet.values()))

    def _for_a_while(self, name, switch):
        self.counts[name] += 1
        switch(True)
        asyncio.get_running_loop().call_later(self.rng.choice([1, 4, 20]), switch, False)

    # Disturbances

    async def stall(self):
        self._for_a_while("stalls", self._vehicle().block)

    async def silence(self):
        self._for_a_while("silences", self._vehicle().freeze)

    async def manual_mode(self):
        self._for_a_while("manual modes", self._vehicle().switch_to_manual)

    async def disconnect(self):
        self.counts["disconnections"] += 1
        self.rng.choice(self.rig.radios).drop(self.rng.choice([0.1, 5]))

    async def jam(self):
        self.counts["jams"] += 1
        self._vehicle().jam()

    async def restart_a_vehicle(self):
        self.counts["vehicle restarts"] += 1
        self._vehicle().warm_restart()

    async def restart_the_broker(self):
        self.counts["broker restarts"] += 1
        self.rig.restart_broker(self.rng.choice([0.1, 2, 15]))

    async def close_an_edge(self):
        start, end = self.rng.choice(list(self.rig.site.edges))
        await self._act("close-edge", **{"from": start, "to": end})
        is_released = any({start, end} <= {*each.path} for each in self.rig.run.state.vehicles)
        self.rig.cell.referee.close(start, end, is_released)

    async def send(self):
        node = self.rng.choice(list(self.rig.site.nodes))
        await self._act("send", vehicle=self._vehicle().body.name, to=node)

    async def take_out_of_service(self):
        await self._act("service", resource=self._vehicle().body.name, on=False)

    async def move_a_vehicle(self):
        self.counts["vehicles lifted"] += 1
        self._lift(self._vehicle().body.number)

    async def hold(self):
        await self._act("hold")


DISTURBANCES = {
    FleetShift.nothing: 20,
    FleetShift.kill: 1,
    FleetShift.stall: 3,
    FleetShift.silence: 2,
    FleetShift.manual_mode: 0.5,
    FleetShift.disconnect: 1,
    FleetShift.jam: 1,
    FleetShift.restart_a_vehicle: 2,
    FleetShift.restart_the_broker: 1,
    FleetShift.close_an_edge: 2,
    FleetShift.send: 1,
    FleetShift.take_out_of_service: 1,
    FleetShift.move_a_vehicle: 0.7,
    FleetShift.abort: 2,
    FleetShift.resync: 0.5,
    FleetShift.scrap: 1,
    FleetShift.hold: 0.5,
}
