"""Lay out a plant in memory as the compiled engine's records, in its state at time 0."""

import math
from ctypes import addressof
from functools import cache

from controller.kernel.streams import source
from models.compiled import records
from models.compiled.compiler import Record
from models.compiled.memory import Memory, linked
from models.compiled.route_layout import Routes
from models.compiled.support import TIME_BASED_RULES
from models.compiled.time_sheets import STARVED
from models.floor.transfers import stations_that_keep_machines
from models.floor.unlimited import UnlimitedDemand
from models.plant import schema
from models.plant.calendars import ROUNDING_S, WEEK_S, open_hours, origin_of
from models.plant.pac import standing_orders
from models.state import catalog
from models.state.catalog import Part

_NO_LIMIT = 2**62


class Layout:
    """The records of a plant, with its calendars' open periods up to the time `horizon`."""

    def __init__(
        self, plant: schema.Plant, parts: dict[str, Part], max_entities: int, horizon: float
    ) -> None:
        self.plant, self.parts, self._horizon = plant, parts, horizon
        self.memory = memory = Memory(max_entities)
        self.run = memory.run
        self.stores = {name: memory.new(records.Store) for name in parts}
        self.stations = {
            name: memory.new(records.Station, open_until=math.inf) for name in plant.stations
        }
        self.machines: dict[str, list[Record]] = {}
        self.routes = Routes(plant, parts, memory, self.stores, self.stations)
        for part in parts.values():
            self._fill_store(part)
        self.run.lot_stores = linked(store for store in self.stores.values() if store.lot)
        # The entities are launched in the order in which the floor starts them.
        self._add_customers()
        if plant.calendars_in_use():
            self._add_calendars()
        self._fill_stations()
        self._add_unlimited_demand()
        for step in self.routes.steps.values():
            has_lots = records.Store.from_address(step.store).lot
            step.is_counted = any((self.run.has_options, has_lots, step.at_once))
        memory.save()

    def _fill_store(self, part: Part) -> None:
        store, memory = self.stores[part.name], self.memory
        store.stock, store.batch = part.stock, part.batch
        store.tags = int(min(part.tags, _NO_LIMIT))
        store.lot, store.transfer = int(min(part.lot, store.tags)), part.transfer or _NO_LIMIT
        store.starts_at_once = part.pegged or part.lot == math.inf
        store.delay, store.travel = memory.optional(part.delay), memory.optional(part.travel)
        store.requisitions = memory.new_list()
        needs = [
            memory.new(records.Need, store=addressof(self.stores[name]), quantity=quantity)
            for name, quantity in part.needs
            if self.parts[name].route or self.parts[name].travel  # else it is always available
        ]
        store.needs, store.units_needed = linked(needs), sum(need.quantity for need in needs)

    def _add_customers(self) -> None:
        for name, demand in self.plant.demand.items():
            if demand.every is not None:
                store = self.stores[name]
                store.lose_unmet, store.quantity = demand.unmet == "lost", demand.quantity
                store.every = self.memory.stream(source(f"demand for {name}", demand.every))
                self.memory.launch(records.AWAIT_DEMAND, store=addressof(store))

    def _add_unlimited_demand(self) -> None:
        demand, products = UnlimitedDemand(self.plant), []
        for name in demand.products:
            store, self.run.unsettled = self.stores[name], True
            if name not in demand.paced:
                store.unlimited = True
                for _ in range(standing_orders(self.plant, name)):
                    self.memory.launch(records.ASK_AGAIN, store=addressof(store))
                continue
            product = self.memory.new(
                records.Product, store=addressof(store), quantity=demand.order_sizes[name]
            )
            first_steps = []
            for step in demand.paced[name]:
                for option in self.parts[step.part].route[step.number - 1].alternatives:
                    self.routes.steps[option].at_once = step.at_once
                first_steps.append(self.routes.steps[option])
            product.first_steps = self.memory.items(first_steps)
            products.append(product)
        self.run.products, self.run.orders_dirty = linked(products), bool(products)

    def _add_calendars(self) -> None:
        self.run.rounding, self.run.week = (
            ROUNDING_S / self.plant.unit_s,
            WEEK_S / self.plant.unit_s,
        )
        hours = cache(self._hours)
        for name, plan in self.plant.stations.items():
            station = self.stations[name]
            station.hours = hours(plan.calendar)
            station.pauses, station.fits = plan.at_close == "pause", plan.at_close == "fit"
        self.memory.launch(records.CHANGE_SHIFT)

    def _hours(self, calendar: str | None) -> int:
        """Return the address of the calendar's hours. None is always open."""
        hours, new = open_hours(self.plant, [calendar], origin_of(self.plant)), self.memory.new
        periods = []
        for start, end in hours.intervals(0.0):
            periods.append(new(records.Period, start=start, end=end))
            if start > self._horizon:
                break
        else:
            periods.append(new(records.Period, start=math.inf, end=math.inf))
        first = linked(periods)
        return addressof(
            new(records.Hours, period=first, longest=hours.longest, last_date=hours.last_date)
        )

    def _fill_stations(self) -> None:
        plant = self.plant
        with_setups, keeping = plant.stations_with_setups(), stations_that_keep_machines(plant)
        self.run.stations, self.run.has_transfers = linked(self.stations.values()), bool(keeping)
        self.run.guards_places = self.run.checks_safety or self.run.has_transfers
        self.run.has_far_events = any(each.failures for each in plant.stations.values())
        for name, plan in plant.stations.items():
            station, rules = self.stations[name], plan.dispatch or plant.control.dispatch
            station.by_joined = ("fifo" in rules) - ("lifo" in rules)
            station.by_started = "lowest started" in rules
            station.split = next(
                (at for at, rule in enumerate(dict.fromkeys(rules)) if rule in TIME_BASED_RULES),
                records.KEYS,
            )
            station.places, station.room = catalog.places(plan) or 0, plan.room or 0
            station.changeovers = name in with_setups
            station.has_rules = name in keeping or plan.at_close == "fit"
            station.skips_lanes = not (station.has_rules or self.run.has_options)
            station.has_sheets = any(
                (station.places, station.changeovers, plan.failures, plan.calendar)
            )
            self._add_machines(name, plan)
        by_name = (self.stations[name] for name in sorted(plant.stations))
        self.run.limited = linked((each for each in by_name if each.places), "next_limited")

    def _add_machines(self, name: str, plan: schema.Station) -> None:
        station, memory = self.stations[name], self.memory
        family = self.routes.family(plan.set_up_for) if plan.set_up_for else 0
        machines = self.machines[name] = [
            memory.new(records.Machine, station=addressof(station), family=family, state=STARVED)
            for _ in range(plan.machines)
        ]
        station.machines = linked(machines)
        station.count = station.empty = len(machines)
        if failures := plan.failures:
            station.mean_repair = failures.repair.moments()[0]
            for number, machine in enumerate(machines, 1):
                machine.uptime = memory.stream(source(f"{name}.{number} uptime", failures.uptime))
                machine.repair = memory.stream(source(f"{name}.{number} repair", failures.repair))
                breakdown = memory.launch(records.WEAR, machine=addressof(machine))
                machine.wear = breakdown if failures.clock == "busy" else 0
