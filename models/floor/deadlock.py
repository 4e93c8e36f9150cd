"""Tell a floor that is deadlocked from a floor that is only waiting.

Generated demand, or another production line, may keep the calendar busy for ever. So the test does
not wait for an empty calendar. It assumes the best for every job and store, and removes each one
that could still go on. Whatever remains will wait for ever. There are two such searches: for jobs
that wait for each other in a circle, and for stores that will never get another unit.
"""

import math
from collections import Counter, defaultdict
from graphlib import TopologicalSorter

from models.floor import machines, places, pools, queues
from models.floor.components import Components
from models.plant.rule_names import ORDER_COMPLETE
from models.plant.schema import Plant
from models.state.floor import Floor, FloorRun, Job, OpenOrder, Store, Vehicle

EXPLAINED_JOBS = 200  # a controller explains no more jobs, to keep its pause short


def deadlocked(components: Components, run: FloorRun) -> list[str]:
    """Return lines that say who waits for what, if some job or customer will wait for ever."""
    floor = run.state
    if _awaits_an_operator(floor) or (floor.look_ahead and floor.look_ahead.open):
        return []
    if components.fleet and components.fleet.awaits_change(floor):
        return []
    stuck = _in_circular_wait(components, run)
    starved = starved_stores(
        run, components.plant, stuck | _short_of_a_batch(run, components.plant)
    )
    if not (stuck or starved):
        if (
            not (floor.jobs or floor.orders)
            or _has_activity(run)
            or _awaits_an_opening(components, run)
            or _expects_more(floor, components.plant)
        ):
            return []
        starved = list(floor.stores.values())
    jobs = [job for job in floor.jobs.values() if job in stuck or job.store in starved]
    jobs.sort(key=lambda job: not job.begun)
    # The stores come first, since a long list is cut short.
    tags = [line for store in starved for line in describe_waiting_tags(store)]
    explained_count = EXPLAINED_JOBS if run.live else len(jobs)
    more = [f"job {job.id} waits too" for job in jobs[explained_count:]]
    return (
        tags
        + [str(wait) for wait in places.explain_waits(run, list(jobs[:explained_count]))]
        + more
    )


def describe_waiting_tags(store: Store) -> list[str]:
    """Return a line for the order tags that wait at the store, and one for its requisitions."""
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


def _has_activity(run: FloorRun) -> bool:
    """Return whether a task, an outage or a delay will end, and may then let a job go on."""
    timed = (who for _, _, who, _ in run.calendar if who.event)
    outages = (each.outage for each in run.state.equipment())
    return (
        bool(run.tasks)
        or any(outage and not outage.by_calendar for outage in outages)
        or any(
            isinstance(who, Job | Vehicle | OpenOrder)
            or who.attrs.keys() & {"store", "station", "until"}
            for who in timed
        )
    )


def _awaits_an_opening(components: Components, run: FloorRun) -> bool:
    """Return whether a job waits for open time. A simulation may end before that time comes."""
    time = components.working_time
    return any(time.openings(run)) if run.state.simulated else time.awaits_opening(run)


def _awaits_an_operator(floor: Floor) -> bool:
    outages = (each.outage for each in floor.equipment())
    return floor.draining or any(outage and outage.needs_operator for outage in outages)


def _expects_more(floor: Floor, plant: Plant) -> bool:
    """Return whether a customer or a delivery may still complete a batch, or bring material."""
    if floor.simulated:
        has_customers = any(demand.every for demand in plant.demand.values())
        return has_customers or any(supply.every for supply in plant.supply.values())
    return any(
        store.part.fed_by or (store.part.supplied and store.requisitions)
        for store in floor.stores.values()
    )


# Jobs


def _in_circular_wait(components: Components, run: FloorRun) -> set[Job]:
    groups: dict[object, list[Job]] = defaultdict(list)  # jobs that wait for the same thing
    for label in (places.PLACE, machines.QUEUE, queues.GATE, pools.START):
        for job in run.holds.get(label, ()):
            assert isinstance(job, Job)
            order = job.order if components.queues.inputs or components.queues.outputs else None
            groups[label, job.step, job.index, job.last_station, order].append(job)
    waiting = [(jobs, _blockers(components, run, jobs[0])) for jobs in groups.values()]
    stuck = {job for jobs, _ in waiting for job in jobs}
    while freed := [
        jobs for jobs, blockers in waiting if not blockers or not stuck.issuperset(blockers)
    ]:
        stuck.difference_update(*freed)
        waiting = [(jobs, blockers) for jobs, blockers in waiting if jobs[0] in stuck]
    return stuck


def _blockers(components: Components, run: FloorRun, job: Job) -> list[Job]:
    """Return jobs of which one must move before this job can. The list is empty if none must."""
    floor = run.state
    station, label = floor.stations[job.station], run.program.labels[job.at]
    if label == pools.START:
        return [] if pools.can_start(run, job) else list(floor.holding)
    if label == places.PLACE:  # the job may still take any of its options
        wanted = [
            floor.stations[each.station] for each in job.store.part.route[job.index].alternatives
        ]
        if any(each.taken != each.places for each in wanted):
            return []
        return [other for each in wanted for other in places.occupants(floor, each)]
    if label == queues.GATE and job.step.option:
        return []  # if it takes no other option, the lack of activity shows that
    if label == queues.GATE:
        if not components.queues.has_room(floor, job):
            return queues.inbound(station)
        checks = components.queues.exit_checks(floor, job)
    elif all(machine.job for machine in station.machines):
        inside = [
            other
            for machine in station.machines
            for other in (machine.job, *machine.batch)
            if other
        ]
        return [*inside, *station.output]
    else:
        checks = components.queues.inputs.get(station.name)
    if not (checks and checks.queue.remove == ORDER_COMPLETE and job.order):
        return []
    reached = queues.progress(run, job)
    siblings = (
        other
        for other in floor.jobs.values()
        if other.order is job.order and other.store is job.store
    )
    return [other for other in siblings if queues.progress(run, other) < reached]


def _short_of_a_batch(run: FloorRun, plant: Plant) -> set[Job]:
    short = set()
    for name, plan in plant.stations.items():
        if plan.batch and plan.waits_for_a_batch:
            jobs = [rank[3] for rank in run.state.stations[name].queue]
            alike = Counter(job.step for job in jobs)
            short |= {job for job in jobs if alike[job.step] < plan.batch.least}
    return short


# Stores


def starved_stores(run: FloorRun, plant: Plant, stuck: set[Job]) -> list[Store]:
    """Return the stores where a customer waits, and that will never get another unit."""
    floor = run.state
    graph = {name: part.needs for name, part in plant.parts.items()}
    materials_first = [floor.stores[name] for name in TopologicalSorter(graph).static_order()]
    productive = {name for name, part in plant.parts.items() if not part.route}
    if floor.simulated:
        productive -= {name for name, supply in plant.supply.items() if supply.every is None}
    uncertain = [store for store in materials_first if store.part.name not in productive]
    owed = {(who, store.part.name) for store in uncertain for who, _ in store.requisitions}
    lacks: dict[Store, set[frozenset[str]]] = defaultdict(set)  # for each job that might finish
    nothing = frozenset[str]()  # once a job lacks nothing, the others of its part do not matter
    for job in floor.jobs.values():
        if nothing not in lacks[job.store] and job not in stuck:
            lacks[job.store].add(frozenset(name for name in job.lacks or () if (job, name) in owed))
    known = -1
    while known < len(productive):
        known, cards = len(productive), _cards_to_come(floor, plant, materials_first, productive)
        for store in materials_first:
            needs = store.part.needs
            at_hand = all(
                name in productive or floor.stores[name].stock.value >= count
                for name, count in needs
            )
            if (cards[store] and at_hand) or any(missing <= productive for missing in lacks[store]):
                productive.add(store.part.name)
    return [
        store
        for store in floor.stores.values()
        if store.part.name not in productive and _is_awaited(floor, store)
    ]


def _is_awaited(floor: Floor, store: Store) -> bool:
    turns_away = floor.simulated and store.lose_unmet and not store.stock.value
    return bool(store.requisitions or store.cards or (turns_away and store.order_tags))


def _cards_to_come(
    floor: Floor, plant: Plant, materials_first: list[Store], productive: set[str]
) -> dict[Store, float]:
    """Return the most cards that each store could still make, if only `productive` parts come."""
    tags: dict[str, float] = defaultdict(float)
    tags |= {
        order.store.part.name: math.inf
        for order in floor.orders.values()
        if order.state == "waiting"
    }
    cards: dict[Store, float] = {}
    for store in reversed(materials_first):
        part, is_productive = store.part, store.part.name in productive
        count = tags[part.name] + len(store.order_tags) - store.surplus
        if floor.simulated and part.name in plant.demand:
            must_be_served = store.unlimited or (store.lose_unmet and not part.delay)
            count += store.stock.value if must_be_served and not is_productive else math.inf
        if part.fed_by or (
            is_productive and any(step.scrap or step.measures for step in part.route)
        ):
            count = math.inf
        if not is_productive:
            count = min(count, part.tags - store.cards)
        whole = count if count == math.inf else count // part.batch * part.batch
        cards[store] = max(0, whole) if part.route else 0
        for name, quantity in part.needs:
            tags[name] += cards[store] * quantity
    return cards
