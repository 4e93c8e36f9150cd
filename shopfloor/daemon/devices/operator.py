"""An operator for the emulator, who does by hand what the real operator reports as done."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from controller.errors import BadInput, ShopfloorError
from controller.kernel.messages import words
from controller.kernel.streams import Source, Streams
from controller.live.executive import Executive
from controller.live.history import Event
from controller.live.requests import RequestHandler
from controller.live.validation import parse_request
from drivers.handshakes.wire import DONE, MAX_ARGS, OPCODES
from emulator.cell import Cell
from emulator.equipment import layout
from emulator.plcs.vda5050.vehicle import Vda5050Vehicle
from models.floor import maintenance
from models.floor.model import FloorModel

RETRY_S = 1.0  # after a refusal, as while the disk is full


class EmulatedOperator:
    """A listener that repeats each operator's action in the emulated cell."""

    def __init__(self, cell: Cell, opcodes: Mapping[str, Mapping[str, int]] | None = None) -> None:
        self.cell = cell
        self.opcodes = opcodes or {}
        self.removed: set[tuple[int, int]] = set()  # each job's two words

    def __call__(self, event: Event) -> None:
        data = event.data
        # What cannot be done is left undone, and the next command shows that as a violation.
        with suppress(BadInput):
            if event.kind == "job" and data["state"] == "scrapped":
                self.remove(data["job"])
            elif event.kind == "act" and data["refusal"] is None:
                if data["act"] == "resolve" and data["args"]["how"] == "done":
                    resource, op, args = (data["args"][key] for key in ("resource", "op", "args"))
                    typed = data["args"].get("values") or {}
                    result = self._result(resource, args, typed)
                    self.finish(resource, op, args, result, data["args"].get("details"))
                elif data["act"] == "resolve" and data["args"]["how"] == "scrap":
                    self.scrap_piece(*(data["args"][key] for key in ("resource", "op", "args")))
                elif data["act"] == "locate":
                    self.put(data["args"]["vehicle"], data["args"]["at"])
                elif data["act"] == "close-edge" and self.cell.referee:
                    self.cell.referee.close(data["args"]["from"], data["args"]["to"])
                elif data["act"] == "open-edge" and self.cell.referee:
                    self.cell.referee.open(data["args"]["from"], data["args"]["to"])

    def _result(self, resource: str, args: list[int], values: dict[str, float]) -> int:
        """Return the result that typed values give to a task."""
        device, _, machine = resource.rpartition(".")
        gauge = self.cell.plc(device, int(machine)).gauge if values else None
        return gauge.result(args, values, DONE) if gauge else DONE

    def remove(self, job: int) -> None:
        """Take a scrapped job off the floor."""
        self.removed.add(words(job))
        self.cell.remove_job(job)

    def finish(
        self,
        resource: str,
        op: str,
        args: list[int],
        result: int = DONE,
        details: Mapping[str, Any] | None = None,
    ) -> None:
        """Do a task by hand. The `result` may be a verdict of scrap or rework."""
        if op == "drive" and tuple(args[:2]) in self.removed:  # its load was scrapped on the way
            args = [0, 0, *args[2:]]
        device, _, machine = resource.rpartition(".")
        if device == layout.VEHICLE and self.cell.fleet:
            self._finish_on_layout(self.cell.fleet[int(machine)], op, args, details or {})
        elif opcode := {**OPCODES, **self.opcodes.get(device, {})}.get(op):
            self.cell.finish_by_hand(device, int(machine), opcode, args, result)

    def _finish_on_layout(
        self, vehicle: Vda5050Vehicle, op: str, args: list[int], details: Mapping[str, Any]
    ) -> None:
        self.cell.advance()
        if op == "move":
            if vehicle.body.node not in details["base"][1:]:  # it has not reached the edge's end
                vehicle.put(details["base"][1])
        elif op in ("start-charging", "stop-charging"):
            vehicle.charge_by_hand(op == "start-charging")
        elif tuple(args[:2]) not in self.removed:
            vehicle.transfer_by_hand(op == "load", details["job"], details["station"])

    def scrap_piece(self, resource: str, op: str, args: list[int]) -> None:
        """Take the piece of a stopped task out of its lot. A whole job is removed by `remove`."""
        if op == "process" and tuple(args[:2]) not in self.removed:
            device, _, machine = resource.rpartition(".")
            self.cell.scrap_piece(device, int(machine), [*args, *[0] * MAX_ARGS])

    def put(self, vehicle: str, at: str) -> None:
        """Put a vehicle on a segment, on a node or at a station."""
        number = int(vehicle.rpartition(".")[2])
        if self.cell.fleet:
            self.cell.fleet[number].put(None if at == "off" else at)
            return
        if isinstance(self.cell.layout.transport, layout.Track):
            place = int(at) if at.isdigit() else 0
        else:
            place = next(
                station.number for station in self.cell.layout.stations if station.name == at
            )
        self.cell.put_vehicle(number, place)


async def end_maintenances(executive: Executive) -> None:
    """In a dry run, report each maintenance as done when it has lasted for its `time`."""
    model = executive.run.model
    if not (isinstance(model, FloorModel) and model.plant.has_maintenance):
        return
    requests, alarmed = RequestHandler(executive), asyncio.Event()
    executive.history.listeners.append(
        lambda event: alarmed.set() if event.kind == "alarm" else None
    )
    while True:
        alarmed.clear()
        wait_s = None
        if first := min(_maintenance_ends(executive), default=None):
            wait_s = (first[0] - executive.clock.now()) * executive.clock.unit_s
        if first and wait_s is not None and wait_s < 1e-6:
            try:
                request = parse_request("maintained", {"resource": first[1]})
                await requests.perform(request, "emulator")
                continue
            except ShopfloorError:
                wait_s = RETRY_S
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                await alarmed.wait()


def _maintenance_ends(executive: Executive) -> list[tuple[float, str]]:
    """Return when each maintenance ends, with its machine. A restart draws the same times."""
    ends = []
    for machine, plan, began in maintenance.under_way(executive.run):
        time = Streams(began.hex()).draw(plan.time) if isinstance(plan.time, Source) else plan.time
        ends.append((began + time, machine.name))
    return ends
