"""Simulated demand without a limit.

A policy with stock or cards sets its own pace. There, a fixed number of customers wait, and each
asks again as soon as it is served.

The policy "push" has no pace of its own, and a fixed number of customers would limit its work in
progress. So a new order comes whenever a first step would otherwise run out of work. See
`models.plant.pac.first_steps`.
"""

from models.floor import quality, stores
from models.floor.steps import Steps
from models.plant.pac import FirstStep, first_steps, standing_orders
from models.plant.schema import Plant
from models.state.floor import FloorRun, Job
from models.state.updates import launch


class UnlimitedDemand:
    """Creates the orders for the parts whose demand is unlimited."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.products = [name for name, demand in plant.demand.items() if demand.unlimited]
        found = {name: first_steps(plant, name) for name in self.products}
        self.paced = {name: steps for name, steps in found.items() if steps}
        self.numbers = {step.part: step.number for steps in found.values() for step in steps}
        self.order_sizes = {  # each order fills a lot of the product, and of its first steps
            name: max(_lot(plant, part) for part in (name, *(step.part for step in steps)))
            for name, steps in self.paced.items()
        }

    def start(self, run: FloorRun) -> None:
        """Create the customers that ask again as soon as they are served."""
        for name in self.products:
            run.unsettled = True
            if name not in self.paced:
                store = run.state.stores[name]
                store.unlimited = True
                for _ in range(standing_orders(self.plant, name)):
                    launch(run, run.create(store=store), "unlimited demand")

    def enter_steps(self) -> Steps:
        """Return the steps that a new job passes."""
        return [self._count_in] if self.paced else []

    def stop_done_steps(self) -> Steps:
        """Return the steps that a job passes whenever it has finished a stop of its route."""
        return [self._count_out] if self.paced else []

    def _count_in(self, job: Job, run: FloorRun) -> None:
        if run.state.simulated and job.order is None and job.store.part.name in self.numbers:
            job.store.entering[job] = None

    def _count_out(self, job: Job, run: FloorRun) -> None:
        if job in job.store.entering:
            verdict = run.state.verdicts.get(job)
            passed = verdict is None and job.step.number >= self.numbers[job.store.part.name]
            if passed or verdict == quality.SCRAP:
                del job.store.entering[job]
                run.unsettled = True

    def order(self, run: FloorRun) -> bool:
        """Order each product whose first step is short of work. Return whether there was any."""
        floor = run.state
        if not floor.simulated or floor.draining:
            return False
        short = [
            name
            for name, steps in self.paced.items()
            if any(_is_short(run, each) for each in steps)
        ]
        for name in short:
            run.count_jump()
            for _ in range(self.order_sizes[name]):
                stores.ask(run, floor.stores[name], None, None)
        return bool(short)


def _lot(plant: Plant, part: str) -> int:
    lot = plant.parts[part].lot
    return lot if isinstance(lot, int) else 1


def _is_short(run: FloorRun, step: FirstStep) -> bool:
    """Return whether the step has fewer unfinished lots or jobs than it can work on at once."""
    seen = set()
    for job in run.state.stores[step.part].entering:
        seen.add(job.tray.lot if job.tray else job)
        if len(seen) >= step.at_once:
            return False
    return True
