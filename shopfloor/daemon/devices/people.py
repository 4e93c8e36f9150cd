"""The people at the manual stations of a dry run."""

import asyncio
from collections.abc import Collection
from contextlib import suppress
from random import Random
from typing import Any

from controller.errors import BadInput, ShopfloorError
from controller.kernel.entity import Task
from controller.kernel.streams import Source
from controller.kernel.work import RESULT_CODES
from controller.live.executive import Executive
from controller.live.history import Event
from controller.live.manual import ManualDevice
from controller.live.requests import RequestHandler
from controller.live.validation import parse_request
from drivers.handshakes.wire import DONE
from models.floor.model import FloorModel
from models.state.catalog import Step
from models.state.floor import Job
from shopfloor.daemon.devices.operator import EmulatedOperator

LOOK_S = 0.05  # how often the emulated person looks for a new task


class WorkWithoutPlc:
    """A listener that does in the emulator what the `manual` and `timed` devices have done."""

    def __init__(self, operator: EmulatedOperator, model: object, devices: Collection[str]) -> None:
        self._operator, self._devices = operator, devices
        parts = model.components.parts.values() if isinstance(model, FloorModel) else ()
        self._parts = {part.number: part for part in parts}

    def __call__(self, event: Event) -> None:
        data = event.data
        if event.kind != "task" or data["resource"].rpartition(".")[0] not in self._devices:
            return
        if (result := self._result(data)) is not None:
            with suppress(BadInput):  # the next command shows that as a violation
                task = data["resource"], data["op"], data["args"]
                self._operator.finish(*task, result, data.get("details"))

    def _result(self, data: dict[str, Any]) -> int | None:
        """Return the result that the model gives a task, or None if its step is still to do."""
        verdicts = {verdict for verdict, code in RESULT_CODES.items() if code == data["code"]}
        if not (verdicts or data["outcome"] == "done"):
            return None
        if step := self._step(data):
            if any(getattr(step, verdict) is None for verdict in verdicts):  # no value counts then
                return RESULT_CODES["scrap"] if "scrap" in verdicts else None
            values = data.get("values", {})
            measured = (each for each in step.measures if values.get(each.name) is not None)
            verdicts |= {each.verdict(values[each.name]) for each in measured}
        return next((code for verdict, code in RESULT_CODES.items() if verdict in verdicts), DONE)

    def _step(self, data: dict[str, Any]) -> Step | None:
        if not self._parts or data["op"] != "process":
            return None
        _, _, number, recipe, part, *_ = data["args"]
        place = number, data["resource"].rpartition(".")[0]
        steps = (step for step in self._parts[part].steps() if (step.number, step.station) == place)
        return min(steps, key=lambda step: step.recipe != recipe)


async def confirm_tasks(executive: Executive) -> None:
    """Confirm each manual task when it has lasted for its time, as a simulation would end it."""
    benches = {
        channel: channel.device
        for channel in executive.channels.values()
        if isinstance(channel.device, ManualDevice)
    }
    requests, clock = RequestHandler(executive), executive.clock
    while benches:
        wait_s = LOOK_S
        for channel, device in benches.items():
            if task := executive.run.tasks.get(device.awaited or 0):
                time, args = _drawn(task)
                if (left_s := (channel.started + time - clock.now()) * clock.unit_s) > 1e-6:
                    wait_s = min(wait_s, left_s)
                    continue
                with suppress(ShopfloorError):  # as while the disk is full; it is tried again
                    await requests.perform(parse_request("confirm", args), "emulator")
                    wait_s = 0
        await asyncio.sleep(wait_s)


def _drawn(task: Task) -> tuple[float, dict[str, Any]]:
    """Return the time and the confirmation of a task. A restart draws the same."""
    number, job = task.command.task, task.entity
    draw = Random(f"manual {number}").random
    time = task.takes.distribution.sample(draw) if isinstance(task.takes, Source) else task.takes
    if not (isinstance(job, Job) and task.command.op == "process"):
        return time, {"task": number}
    step, share = job.step, draw()
    result = "rework" if 1 - share <= (step.rework or 0) else "done"
    return time, {
        "task": number,
        "result": "scrap" if share < (step.scrap or 0) else result,
        "values": {each.name: each.spread.quantile(draw()) for each in step.measures},
    }
