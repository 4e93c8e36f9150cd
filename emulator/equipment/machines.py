"""Machines: those of a plant's stations, and those of block models."""

from collections.abc import Sequence

from controller.kernel.distributions import Uniforms
from drivers.handshakes.wire import DONE, OPCODES, REWORK, SCRAP
from emulator.equipment.floor import WAITING, Equipment, Floor, Violation, Work, job_number
from emulator.equipment.layout import BlockDevice, Layout, Station, TimeTable


class BlockMachine(Equipment):
    def __init__(self, layout: Layout, device: BlockDevice) -> None:
        self._times, self._default = device.times, layout.default_time

    def obey(self, opcode: int, args: Sequence[int], luck: Uniforms) -> Work:
        seconds = self._times.get(opcode, self._default).sample(luck)
        yield seconds
        yield seconds


class Machine(Equipment):
    def __init__(self, floor: Floor, layout: Layout, station: Station, number: int) -> None:
        self._floor, self._layout = floor, layout
        self._station, self._place = station.name, (station.name, number)
        self._has_carousel = any(it.station == station.name for it in layout.carousels)
        self._table = layout.transport if isinstance(layout.transport, TimeTable) else None
        self._is_home = self._table is not None and self._table.home == station.number
        self._batch = station.batch
        self._added: list[tuple[int, int, int]] = []  # job, step and part; the latest last
        self._verdict = DONE

    def foresee(self, opcode: int, args: Sequence[int], luck: Uniforms) -> int:
        step = self._layout.steps.get((args[4], args[2]))
        if opcode == OPCODES["process"] and step and (step.scrap or step.rework):
            die = luck()
            self._verdict = (
                SCRAP if die < step.scrap else REWORK if 1 - die <= step.rework else DONE
            )
        return self._verdict

    def obey(self, opcode: int, args: Sequence[int], luck: Uniforms) -> Work:
        job, step, part = job_number(args), args[2], args[4]
        known = self._layout.steps.get((part, step))
        verdict, self._verdict = self._verdict, DONE
        adding = opcode == OPCODES["add"] and self._batch > 1
        if opcode not in (OPCODES["process"], OPCODES["setup"]) and not adding:
            raise Violation(f"a machine has no opcode {opcode}")
        if known and known.station != self._station:
            raise Violation(f"step {step} of part {part} belongs at {known.station}")
        if opcode == OPCODES["setup"]:
            time = known.setup if known else self._layout.default_time
            yield from self._floor.motion(time.sample(luck), "being set up", self._place)
            return
        jobs = [job] if adding else [job, *self._others(job, step, part, args[5])]
        for each in jobs:
            self._check_order(each, step, part)
            self._check_presence(each)
        if adding:
            yield from self._floor.motion(0.0, "being added to a batch", self._place, job)
            self._added = [*self._added, (job, step, part)][-self._batch :]
            return
        time = known.process if known else self._layout.default_time
        doing = f"running step {step} on {self._station}.{self._place[1]}"
        yield from self._floor.motion(time.sample(luck), doing, self._place, *jobs)
        for each in jobs:
            self._made(each, step, part, verdict)

    def _others(self, job: int, step: int, part: int, count: int) -> list[int]:
        """The rest of a batch: the jobs that were added last."""
        if count >= self._batch:
            raise Violation(f"it takes {self._batch} at once, not {count + 1}")
        added = self._added[-count:] if count else []
        others = [other for other, *work in added if work == [step, part] and other != job]
        if len(set(others)) < count:
            raise Violation(f"{count} other jobs for this step have not been added")
        return others

    def _check_order(self, job: int, step: int, part: int) -> None:
        last = self._floor.last_step(job)
        if job in self._floor.scrapped:
            raise Violation(f"job {job} is scrap")
        if 0 < step <= last:
            raise Violation(f"step {step} of job {job} is made twice: it has had step {last}")
        for earlier in range(last + 1, step):
            if (skipped := self._layout.steps.get((part, earlier))) is None:
                return
            if skipped.station in self._floor.commanded:
                raise Violation(f"job {job} is out of order: it has not had step {earlier}")

    def _check_presence(self, job: int) -> None:
        if self._has_carousel:
            self._floor.expect(job, self._place)
        elif self._table:
            self._floor.expect(job, (self._station, WAITING), or_new=self._is_home)
        else:
            self._floor.expect(job, None)

    def _made(self, job: int, step: int, part: int, verdict: int) -> None:
        floor, steps = self._floor, self._layout.steps
        floor.steps_made[job] = step
        if self._table and not self._has_carousel:
            floor.put(job, (self._station, WAITING))
        if verdict == REWORK:
            floor.steps_made[job] = steps[part, step].rework_from - 1
        elif verdict == SCRAP:
            floor.scrap(job, at_once=not self._has_carousel)
        elif (part, step) not in steps:
            floor.retire(job)  # there is no telling whether this was its last step
        elif (part, step + 1) not in steps and not self._has_carousel:
            if self._table and self._table.return_home and not self._is_home:
                floor.homeward.add(job)
            else:
                floor.leave(job)
