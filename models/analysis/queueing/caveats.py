"""Say what an estimate leaves out, and warn where that can make the estimate badly wrong."""

from collections.abc import Iterator

from models.analysis.options import rule_of
from models.analysis.queueing.solution import Solution
from models.analysis.transport import has_layout, track_of
from models.analysis.visits import VEHICLES
from models.files.names import dotted
from models.plant.calendars import WEEK_S, open_hours
from models.plant.pac import POLICY_KEYS
from models.plant.schema import Plant
from models.state.catalog import places

MAX_BLOCKING = 0.1  # the largest share of jobs that may find a station full
MAX_SHORT_OF_CARDS = 0.15  # the largest share of orders that may wait for a card
MAX_SETUP_SHARE = 0.1  # of a station's load, if a rule decides how many setups there are
MAX_JOB_SHARE = 0.1  # of the mean open period, that one job may take
MAX_TRAFFIC = 0.5  # the load of several vehicles on a track
MAX_OPTION_RATIO = 1.5  # of the longest time of a step's options to the shortest


def left_out(plant: Plant, solution: Solution) -> Iterator[dict[str, str]]:
    """Yield a note for each key that the method follows only in part."""
    control = plant.control
    for key in POLICY_KEYS[control.policy] if control.policy != "conwip" else ():
        if key not in ("delay", "flow") and getattr(control, key):
            why = (
                "Jobs flow as under push, and cards only limit each part's WIP. The tool does not"
                " estimate stock, fill rate or delay."
            )
            yield {"key": f"control.{key}", "why": why}
    for name in plant.supply:
        why = "The tool counts the deliveries, but not the time for which a job waits for one."
        yield {"key": dotted("supply", name), "why": why}
    for name in dict.fromkeys(filter(None, solution.network.calendars.values())):
        why = "The tool uses an ordinary week without holidays, in which work pauses at each close."
        yield {"key": dotted("calendars", name), "why": why}


def warnings(plant: Plant, solution: Solution) -> list[str]:
    """Return a line for each reason why the estimate may be far from a simulation."""
    finders = [_setups, _options, _traffic, _calendars]
    finders += [] if solution.overloaded else [_blocking, _cards]
    return [line for finder in finders for line in finder(plant, solution)]


def _blocking(plant: Plant, solution: Solution) -> Iterator[str]:
    for name, station in plant.stations.items():
        limit = places(station)
        if limit is None or limit >= solution.max_jobs:
            continue
        if (share := solution.probability_of(name, limit)) > MAX_BLOCKING:
            key = ("carousel", "slots") if station.carousel else ("room",)
            yield (
                f"{dotted('stations', name, *key)}: About {share:.0%} of the jobs would find this"
                " station full. The tool has no blocking, so the real output may be much lower, and"
                " the waits very different."
            )


def _cards(plant: Plant, solution: Solution) -> Iterator[str]:
    for part, share in solution.short_of_cards.items():
        if share > MAX_SHORT_OF_CARDS:
            yield (
                f"{dotted('parts', part)}: About {share:.0%} of the orders would wait for a card."
                " With so few cards, the plant may not reach this output."
            )


def _setups(plant: Plant, solution: Solution) -> Iterator[str]:
    loads, setups = solution.network.loads(), solution.network.loads("setup")
    for name, station in plant.stations.items():
        can_choose = (station.dispatch or plant.control.dispatch) != [
            "fifo"
        ] or station.machines > 1
        if can_choose and setups[name] > MAX_SETUP_SHARE * loads[name]:
            yield (
                f"{dotted('stations', name)}: Setups are {setups[name] / loads[name]:.0%} of this"
                " station's load if the families come in random order. Its dispatch rule, or its"
                " choice of a machine, may avoid many of them. Load and waits are then lower."
            )


def _options(plant: Plant, solution: Solution) -> Iterator[str]:
    for part in solution.network.routes:
        for index, step in enumerate(plant.parts[part].route):
            times = [each.time.moments()[0] for each in step.alternatives]
            if (
                max(times) > MAX_OPTION_RATIO * min(times)
                and rule_of(plant, step) != "shortest-time"
            ):
                yield (
                    f"{dotted('parts', part, 'route', index, 'options')}: The times of these"
                    " options differ widely. The real split, and so the load of each option, may"
                    " be far from this estimate."
                )


def _calendars(plant: Plant, solution: Solution) -> Iterator[str]:
    net = solution.network
    if len({net.calendars[visit.node] for visit in net.visits()}) > 1 and not solution.overloaded:
        yield (
            "calendars: The equipment is not all open at the same times. The waits between one"
            " calendar and another are only a rough estimate."
        )
    week = WEEK_S / plant.unit_s
    for node, calendar in net.calendars.items():
        if calendar and net.open[node] < 1:
            periods = len(list(open_hours(plant, [calendar], None).intervals(0, week)))
            longest = max((visit.mean for visit in net.visits(node)), default=0)
            if longest > MAX_JOB_SHARE * net.open[node] * week / periods:
                yield (
                    f"{dotted('calendars', calendar)}: A job at {node} takes a large part of an"
                    " open period. So `at_close`, which the tool leaves out, has a strong effect."
                )


def _traffic(plant: Plant, solution: Solution) -> Iterator[str]:
    net = solution.network
    kind = "track" if track_of(plant) else "layout" if has_layout(plant) else None
    load = net.loads()[VEHICLES] if kind and net.servers[VEHICLES] > 1 else 0
    if load > MAX_TRAFFIC:
        yield (
            f"transport.{kind}: The vehicles have a load of {load:.0%} even if they never block"
            " each other. Traffic may make the real output lower, and the waits much longer."
        )
