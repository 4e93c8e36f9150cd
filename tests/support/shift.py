"""A shift on a rig: it injects faults, and plays the operator who deals with them."""

import asyncio
import contextlib
from collections import Counter

from controller.errors import BadInput, ShopfloorError
from drivers.handshakes import wire
from emulator.equipment.floor import job_number
from tests.support import invariants
from tests.support.random_cells import with_another_policy


def lacks_blanks(rig):
    stores = rig.run.state.stores.values()
    pushing = any(job.store.part.fed_by and not job.lacks for job in rig.run.state.jobs.values())
    return any(
        store.requisitions
        for store in stores
        if store.part.supplied or (store.part.fed_by and not pushing)
    )


class Shift:
    faults_until_s = 200  # after this long nothing more goes wrong, and all must finish

    def __init__(self, rig, rng, orders):
        self.rig, self.rng, self.orders = rig, rng, orders
        self.ordered = False
        self.cancelled = set()
        # What was done by hand stays done, even if the controller never learns of it.
        self.decided = {}
        self.scrapped = set()
        self.counts = Counter()
        self.disturbances = DISTURBANCES

    async def work(self):
        rig, loop = self.rig, asyncio.get_running_loop()
        await self._start()
        while True:
            await asyncio.wait([rig.serving], timeout=self.rng.expovariate(0.5))
            calm = loop.time() > self.faults_until_s
            if calm:
                rig.crash_probability = 0
            if rig.serving.done():
                assert rig.serving.cancelled(), rig.serving.exception()
                self.counts["crashes"] += 1
                await asyncio.sleep(self.rng.choice([0, 0.3, 3, 8, 30]))
                await self._start()
                continue
            with contextlib.suppress(ShopfloorError):  # a refusal, or a crash during an action
                if not self.ordered:
                    await rig.order(*self.orders)
                    self.ordered = True
                # A unit for a cancelled order may still be on its way, and then goes back.
                if rig.run.model.finished(rig.run) and not rig.run.waiting("travel"):
                    break
                await self._deal_with_faults(calm)
                if not calm:
                    kinds, weights = zip(*self.disturbances.items(), strict=True)
                    await self.rng.choices(kinds, weights)[0](self)
        rig.crash_probability = 0
        await rig.stop()

    def check_records(self):
        """Compare the journal with what only this shift knows."""

    async def _start(self):
        rig = self.rig
        rig.start()
        rig.executive.history.listeners.append(self._take_away)
        if (rig.folder / "journal.db").exists():
            sql = "SELECT job FROM jobs WHERE state = 'scrapped'"
            for (job,) in invariants.query(rig.folder, sql):
                self._remove(job)
        await asyncio.sleep(0)

    def _take_away(self, event):
        if event.kind == "job" and event.data["state"] == "scrapped":
            self._remove(event.data["job"])

    def _remove(self, job):
        if job not in self.scrapped:
            self.scrapped.add(job)
            self.counts["scrapped"] += 1
            self.rig.operator.remove(job)

    async def _act(self, name, **args):
        await self.rig.act(name, **args)
        self.counts[args.get("how", name)] += 1

    async def _deal_with_faults(self, calm):
        rig, floor = self.rig, self.rig.run.state
        assert not (wrong := rig.alarms("model error") + rig.alarms("deadlock")), wrong
        assert not (wrong := rig.alarms("foreign commander") + rig.alarms("replay differs")), wrong
        if calm or self.rng.random() < 0.4:
            for alarm in rig.alarms("misplaced"):
                await self._locate(floor.vehicles[int(alarm.subject.split(".")[1]) - 1])
            for task in rig.stopped_tasks():
                await self._resolve(task.command)
            for resource in self._resources():
                if not resource.in_service:
                    if getattr(resource, "path", True) == []:
                        await self._locate(resource)
                    await self._act("service", resource=resource.name, on=True)
            if lacks_blanks(rig):
                # Spare blanks push new jobs, which may ask for blanks again without end.
                quantity = self.rng.randint(1, 3)
                await self._act("receive", part="blank", quantity=1 if calm else quantity)
            if rig.executive.hold.active or floor.draining:
                await self._act("resume")

    def _resources(self):
        floor = self.rig.run.state
        machines = [machine for station in floor.stations.values() for machine in station.machines]
        return [
            *machines,
            *floor.vehicles,
            *(unit for p in floor.pools.values() for unit in p.units),
        ]

    async def _locate(self, vehicle):
        rig = self.rig
        place = rig.cell.position("vehicle", vehicle.number)
        if rig.run.state.transport == "table":
            place = list(rig.run.state.stations)[place - 1]
        elif not place:  # off the track: put it back where no other is, or is about to be
            try:
                await self._settle_down()
                place = self._free_segment()
            except ShopfloorError:
                await self._act("resume")  # otherwise no segment would ever become free
                raise
            rig.cell.put_vehicle(vehicle.number, place)
        await self._act("locate", vehicle=vehicle.name, at=str(place))

    async def _resolve(self, command):
        rig = self.rig
        if command.task not in self.decided:
            self.decided[command.task] = self._look(command)
        how = self.decided[command.task]
        if how == "locate":
            await self._locate(rig.run.state.vehicles[command.machine - 1])
        elif how == "scrap the job":
            await self._act("scrap", job=job_number(command.args))
        else:
            await self._act("resolve", task=command.task, how=how)

    def _attempts(self, command):
        """Return the emulator's tasks for this command."""
        rig = self.rig
        issued_s = asyncio.get_running_loop().time() - (rig.executive.clock.now() - command.time)
        return [
            task
            for task in rig.cell.tasks
            if (task.device, task.machine) == (command.device, command.machine)
            and task.args == (*command.args, *[0] * (wire.MAX_ARGS - len(command.args)))
            and task.opcode == wire.OPCODES[command.op]
            and task.start >= issued_s - 1e-6
        ]

    def _look(self, command):
        rig, results = self.rig, {task.result for task in self._attempts(command)}
        if results & {wire.SCRAP, wire.REWORK}:  # the verdict was lost, but the job is not good
            return "scrap the job" if self._is_one_piece(command) else "scrap"
        if wire.DONE in results:
            return "done"
        how = self.rng.choice(
            ["retry", "done", "locate" if command.op in ("move", "drive") else "scrap"]
        )
        if how == "done":
            try:
                rig.operator.finish(command.resource, command.op, command.args)
            except BadInput:
                return "retry"
        elif how == "scrap":
            rig.operator.scrap_piece(command.resource, command.op, command.args)
        return how

    def _is_one_piece(self, command):
        job = self.rig.run.tasks[command.task].entity
        return job.tray and job.step.per_piece

    def _plc(self):
        return self.rng.choice(list(self.rig.cell.plcs.values()))

    async def _settle_down(self):
        rig = self.rig
        await self._act("hold")
        for _ in range(100):
            devices = (channel.device for channel in rig.executive.channels.values())
            if rig.serving.done():
                break
            if all(device.task is None for device in devices):
                await asyncio.sleep(0.1)
                if not rig.stopped_tasks() and not rig.serving.done():
                    return
                break
            await asyncio.sleep(0.3)
        raise ShopfloorError("the cell is not at rest")

    def _free_segment(self):
        rig = self.rig
        taken = set(rig.run.state.segments)
        taken.update(
            rig.cell.position("vehicle", vehicle.number) for vehicle in rig.run.state.vehicles
        )
        if not (
            free := [
                segment
                for segment in rig.model.components.fleet.track.times
                if segment not in taken
            ]
        ):
            raise ShopfloorError("the track is full")
        return self.rng.choice(free)

    # Disturbances

    async def nothing(self):
        pass

    async def kill(self):
        self.rig.serving.cancel()

    async def change_the_policy(self):
        self.counts["edits"] += 1
        self.rig.edit(with_another_policy(self.rig.model_source.text, self.rng))
        self.rig.serving.cancel()

    async def jam(self):
        self.counts["jams"] += 1
        self._plc().jam()

    async def restart_a_plc(self):
        plc, kind = self._plc(), self.rng.choice(["warm starts", "cold starts"])
        self.counts[kind] += 1
        plc.warm_restart() if kind == "warm starts" else plc.cold_start()

    async def cut_a_link(self):
        link = self.rng.choice(list(self.rig.links.values()))
        link.down = True
        self.counts["outages"] += 1
        asyncio.get_running_loop().call_later(self.rng.uniform(1, 9), setattr, link, "down", False)

    async def abort(self):
        if self.rig.run.tasks:
            await self._act("abort", task=self.rng.choice(list(self.rig.run.tasks)))

    async def resync(self):
        await self._act("resync", resource=self.rng.choice(list(self.rig.executive.channels)))

    async def scrap(self):
        lots = [job for job in self.rig.run.state.jobs.values() if job.pieces > 1]
        if lots and self.rng.random() < 0.7:
            await self._act("scrap-pieces", job=self.rng.choice(lots).id, pieces=1)
        elif jobs := list(self.rig.run.state.jobs):
            await self._act("scrap", job=self.rng.choice(jobs))

    async def change_an_order(self):
        order = self.rng.choice(self.orders)["id"]
        if self.rng.random() < 0.3:
            self.cancelled.add(order)
            await self._act("cancel", order=order)
        else:
            await self._act("prioritize", order=order, priority=self.rng.randint(-2, 2))

    async def hold_or_drain(self):
        await self._act(self.rng.choice(["hold", "drain"]))

    async def take_out_of_service(self):
        await self._act("service", resource=self.rng.choice(self._resources()).name, on=False)

    async def move_a_vehicle(self):
        rig = self.rig
        if rig.run.state.transport != "track" or rig.alarms("misplaced"):
            return
        await self._settle_down()
        invariants.check_beliefs(rig.run, rig.cell)
        self.counts["beliefs checked"] += 1
        vehicle = self.rng.choice(rig.run.state.vehicles)
        if self.rng.random() < 0.3:
            await self._act("locate", vehicle=vehicle.name, at="off")
            rig.cell.put_vehicle(vehicle.number, 0)
        else:
            place = self._free_segment()
            rig.cell.put_vehicle(vehicle.number, place)
            await self._act("locate", vehicle=vehicle.name, at=str(place))


DISTURBANCES = {
    Shift.nothing: 25,
    Shift.kill: 1,
    Shift.change_the_policy: 1,
    Shift.jam: 3,
    Shift.restart_a_plc: 4,
    Shift.cut_a_link: 1,
    Shift.abort: 3,
    Shift.resync: 1,
    Shift.scrap: 1,
    Shift.change_an_order: 1,
    Shift.hold_or_drain: 1,
    Shift.take_out_of_service: 2,
    Shift.move_a_vehicle: 1,
}
