"""`simulate --engine compiled`, and the choice of an engine for many runs."""

from collections.abc import Callable, Iterable, Iterator

from controller.errors import BadInput
from models.compiled.support import unsupported_keys
from models.plant.schema import Plant
from shopfloor.common.extras import require_design
from shopfloor.studies.parallel.runs import RunRequest
from shopfloor.studies.parallel.starting import cores, start_workers
from shopfloor.studies.simulation.replications import Experiment, Measures

_KEYS_NAMED = 8


def choose_engine(
    wanted: str | None, unsupported: Iterable[str], tell: Callable[[str], None]
) -> str:
    """Return the wanted engine, or by default the compiled engine if it supports the plant.

    `unsupported` has the keys and options that only the block engine supports. If there are any, it
    is an error to ask for the compiled engine.
    """
    keys = list(dict.fromkeys(unsupported))
    if wanted == "blocks" or not keys:
        return wanted or "compiled"
    named = ", ".join(keys[:_KEYS_NAMED]) + (" and more" if len(keys) > _KEYS_NAMED else "")
    if wanted:
        raise BadInput(f"The compiled engine does not support {named}. Use --engine blocks.")
    tell(f"The compiled engine does not support {named}, so the much slower block engine is used.")
    return "blocks"


def require_demand(plant: Plant, source: str) -> None:
    """Refuse a plant that has no demand. `source` names the plant in the error."""
    if not plant.demand:
        raise BadInput(f"{source}: The plant has no demand. Add a [demand.PART] section.")


def replicate(plant: Plant, experiment: Experiment, options: list[str]) -> Iterator[Measures]:
    """Yield each replication's measures. `options` are the given options that need blocks."""
    choose_engine("compiled", [*options, *unsupported_keys(plant)], print)
    require_design("The compiled engine", "numba")
    require_demand(plant, repr(plant.name))
    if (until := experiment.until) is None:
        raise BadInput(f"The run needs an end. Give --until, in {plant.time_unit}.")
    requests = (RunRequest(plant, until, experiment.warmup, seed) for seed in experiment.seeds())
    with start_workers("compiled", min(cores(), experiment.replications)) as workers:
        for measures, _, error in workers.run(requests):
            if error:
                raise error
            yield measures
