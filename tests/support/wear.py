"""Machines of the rig that fail as a plant says, and an operator who repairs them and retries."""

import asyncio
from random import Random

from drivers.handshakes.wire import OPCODES


class Wear:
    """Fails machines by busy time, from its own random stream. Create it before the rig starts."""

    def __init__(self, rig, plant, seed=0):
        self.rig, self.plant, self.draw = rig, plant, Random(f"wear {seed}").random
        self.repairs = set()
        for (name, _), plc in rig.cell.plcs.items():
            if name in plant.stations and (failures := plant.stations[name].failures):
                plc.watchers.append(self._watcher(plc, failures))

    def _watcher(self, plc, failures):
        loop, unit_s = asyncio.get_running_loop(), self.plant.unit_s
        left_s, timer = failures.uptime.sample(self.draw) * unit_s, None

        def fail():
            nonlocal left_s, timer
            left_s, timer = 0.0, None
            self.rig.cell.advance()
            if plc.running:
                left_s = failures.uptime.sample(self.draw) * unit_s
                plc.jam()
                repair = self._repair(plc, failures.repair.sample(self.draw) * unit_s)
                self.repairs.add(loop.create_task(repair))

        def changed():
            nonlocal left_s, timer
            working = plc._task and plc._task.end is None and plc._task.opcode == OPCODES["process"]
            if working and not timer:
                timer = loop.call_later(left_s, fail)
            elif timer and not working:
                timer.cancel()
                left_s, timer = max(0.0, timer.when() - loop.time()), None

        return changed

    async def _repair(self, plc, seconds):
        def stopped():
            tasks = self.rig.stopped_tasks()
            return [
                task
                for task in tasks
                if self.rig.cell.plc(task.command.device, task.command.machine) is plc
            ]

        await asyncio.sleep(seconds)
        (task,) = await self.rig.until(stopped, every_s=0.05)
        await self.rig.act("resolve", task=task.command.task, how="retry")
