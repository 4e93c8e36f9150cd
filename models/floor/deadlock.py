"""Telling a floor that is stuck from one that is only waiting.

Generated demand, or another line, may keep the calendar busy for ever. So this does not wait for
silence: it strikes out whatever could still move, hoping for the best, and reports what is left.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING

from controller.kernel.run import Run
from models.floor import machines, places, pools, queues
from models.plant.rule_names import ORDER_COMPLETE
from models.plant.schema import Plant
from models.state.floor import Floor, Job, OpenOrder, Store, Vehicle

if TYPE_CHECKING:
    from models.floor.model import FloorModel

EXPLAINED_JOBS = 200  # by a controller, which must not stand still for long


def deadlocked(model: FloorModel, run: Run) -> list[str]:
    """Who waits for what, if some job or customer will wait for ever."""
    floor: Floor = run.state
    if _awaits_an_operator(floor) or (floor.look_ahead and floor.look_ahead.open):
        return []
    stuck = _in_circular_wait(model, run)
    dry = starved_stores(run, model.plant, stuck | _short_of_a_batch(run, model.plant))
    if not (stuck or dry):
        if not (floor.jobs or floor.orders) or _is_moving(run) or _expects_more(floor, model.plant):
            return []
        dry = list(floor.stores.values())
    jobs = [job for job in floor.jobs.values() if job in stuck or job.store in dry]
    jobs.sort(key=lambda job: not job.begun)
    # The stores come first, since a long list is cut short.
    tags = [line for store in dry for line in describe_waiting_tags(store)]
    told = EXPLAINED_JOBS if run.live else len(jobs)
    more = [f"job {job.id} waits too" for job in jobs[told:]]
    return tags + [str(wait) for wait in places.explained(run, list(jobs[:told]))] + more


def describe_waiting_tags(store: Store) -> list[str]:
    part, lines = store.part, []
    if count := len(store.order_tags):
        limit = f"of its {part.tags:g} " if part.tags < math.inf else ""
        lines.append(
            f"the store of {part.name} has {count} order tag{'s' * (count > 1)} for a batch of"
            f" {part.batch}, and {store.cards} {limit}process tags in use"
        )
    if count := len(store.requisitions):
        wait = "tags wait" if count > 1 else "tag waits"
        unsupplied = ", and no delivery is to come" if part.supplied else ""
        lines.append(f"{count} requisition {wait} at the store of {part.name}{unsupplied}")
    return lines


def _is_moving(run: Run) -> bool:
    all_machines = (machine for it in run.state.stations.values() for machine in it.machines)
    timed = (who for _, _, who, _ in run.calendar if who.event)
    return (
        bool(run.tasks)
        or any(machine.down for machine in all_machines)
        or any(
            isinstance(who, Job | Vehicle | OpenOrder) or who.attrs.keys() & {"store", "station"}
            for who in timed
        )
    )


def _awaits_an_operator(floor: Floor) -> bool:
    serving = [machine.in_service for it in floor.stations.values() for machine in it.machines]
    serving += [unit.in_service for pool in floor.pools.values() for unit in pool.units]
    return floor.draining or not all(serving) or not all(it.in_service for it in floor.vehicles)


def _expects_more(floor: Floor, plant: Plant) -> bool:
    """Whether a customer or a delivery may yet complete a batch, or bring material."""
    if floor.simulated:
        return any(it.every for it in plant.demand.values()) or any(
            it.every for it in plant.supply.values()
        )
    return any(
        it.part.fed_by or (it.part.supplied and it.requisitions) for it in floor.stores.values()
    )


# Jobs


def _in_circular_wait(model: FloorModel, run: Run) -> set[Job]:
    groups: dict[object, list[Job]] = defaultdict(list)  # of jobs that wait for the same
    for label in (places.PLACE, machines.QUEUE, queues.GATE, pools.START):
        for job in run.holds.get(label, ()):
            assert isinstance(job, Job)
            order = job.order if model.queues.inputs or model.queues.outputs else None
            groups[label, job.step, job.index, job.last_station, order].append(job)
    waiting = [(jobs, _blockers(model, run, jobs[0])) for jobs in groups.values()]
    stuck = {job for jobs, _ in waiting for job in jobs}
    while freed := [jobs for jobs, by in waiting if not by or not stuck.issuperset(by)]:
        stuck.difference_update(*freed)
        waiting = [(jobs, by) for jobs, by in waiting if jobs[0] in stuck]
    return stuck


def _blockers(model: FloorModel, run: Run, job: Job) -> list[Job]:
    """The job cannot go on before one of these has. Empty if it need not be so."""
    floor: Floor = run.state
    station, label = floor.stations[job.station], run.program.labels[job.at]
    if label == pools.START:
        return [] if pools.can_start(run, job) else list(floor.holding)
    if label == places.PLACE:
        return places.occupants(floor, station) if station.taken == station.places else []
    if label == queues.GATE:
        if not model.queues.has_room(floor, job):
            return queues.inbound(station)
        checks = model.queues.exit(floor, job)
    elif all(machine.job for machine in station.machines):
        inside = [it for machine in station.machines for it in (machine.job, *machine.batch) if it]
        return [*inside, *station.output]
    else:
        checks = model.queues.inputs.get(station.name)
    if not (checks and checks.queue.remove == ORDER_COMPLETE and job.order):
        return []
    far = queues.progress(run, job)
    kin = (it for it in floor.jobs.values() if it.order is job.order and it.store is job.store)
    return [other for other in kin if queues.progress(run, other) < far]


def _short_of_a_batch(run: Run, plant: Plant) -> set[Job]:
    short = set()
    for name, plan in plant.stations.items():
        if plan.batch and plan.waits_for_a_batch:
            jobs = [rank[3] for rank in run.state.stations[name].queue]
            alike = Counter(job.step for job in jobs)
            short |= {job for job in jobs if alike[job.step] < plan.batch.least}
    return short


# Stores


def starved_stores(run: Run, plant: Plant, halted: set[Job]) -> list[Store]:
    """Those that somebody waits at, and that will never get another unit."""
    floor: Floor = run.state
    graph = {name: part.needs for name, part in plant.parts.items()}
    upward = [floor.stores[name] for name in TopologicalSorter(graph).static_order()]
    flowing = {name for name, part in plant.parts.items() if not part.route}
    if floor.simulated:
        flowing -= {name for name, supply in plant.supply.items() if supply.every is None}
    doubtful = [store for store in upward if store.part.name not in flowing]
    owed = {(who, store.part.name) for store in doubtful for who, _ in store.requisitions}
    lacks: dict[Store, set[frozenset[str]]] = defaultdict(set)  # for each job that might finish
    nothing = frozenset[str]()  # once a job lacks nothing, the others of its part do not matter
    for job in floor.jobs.values():
        if nothing not in lacks[job.store] and job not in halted:
            lacks[job.store].add(frozenset(it for it in job.lacks or () if (job, it) in owed))
    known = -1
    while known < len(flowing):
        known, cards = len(flowing), _cards_to_come(floor, plant, upward, flowing)
        for store in upward:
            needs = store.part.needs
            at_hand = all(it in flowing or floor.stores[it].stock.value >= n for it, n in needs)
            if (cards[store] and at_hand) or any(it <= flowing for it in lacks[store]):
                flowing.add(store.part.name)
    return [
        it for it in floor.stores.values() if it.part.name not in flowing and _is_awaited(floor, it)
    ]


def _is_awaited(floor: Floor, store: Store) -> bool:
    turns_away = floor.simulated and store.lose_unmet and not store.stock.value
    return bool(store.requisitions or store.cards or (turns_away and store.order_tags))


def _cards_to_come(
    floor: Floor, plant: Plant, upward: list[Store], flowing: set[str]
) -> dict[Store, float]:
    """The most cards that each store could yet make, if only the `flowing` get units."""
    tags: dict[str, float] = defaultdict(float)
    tags |= {it.store.part.name: math.inf for it in floor.orders.values() if it.state == "waiting"}
    cards: dict[Store, float] = {}
    for store in reversed(upward):
        part, flows = store.part, store.part.name in flowing
        count = tags[part.name] + len(store.order_tags) - store.surplus
        if floor.simulated and part.name in plant.demand:
            must_be_served = store.unlimited or (store.lose_unmet and not part.delay)
            count += store.stock.value if must_be_served and not flows else math.inf
        if part.fed_by or (flows and any(step.scrap for step in part.route)):
            count = math.inf
        if not flows:
            count = min(count, part.tags - store.cards)
        whole = count if count == math.inf else count // part.batch * part.batch
        cards[store] = max(0, whole) if part.route else 0
        for name, quantity in part.needs:
            tags[name] += cards[store] * quantity
    return cards
