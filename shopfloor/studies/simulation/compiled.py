"""`simulate --engine compiled`, and the choice of an engine for many runs."""

from collections.abc import Callable, Iterable, Iterator

from controller.errors import BadInput
from models.compiled.support import unsupported_keys
from models.plant.schema import Plant
from shopfloor.common.extras import require_design
from shopfloor.studies.parallel.runs import RunRequest
from shopfloor.studies.parallel.starting import cores, start_workers
from shopfloor.studies.simulation.replications import Experiment, Measures

_NAMED = 8


def choose_engine(wanted: str | None, lacks: Iterable[str], tell: Callable[[str], None]) -> str:
    """The compiled one if it will do. If it was asked for and will not, that is an error."""
    keys = list(dict.fromkeys(lacks))
    if wanted == "blocks" or not keys:
        return wanted or "compiled"
    named = ", ".join(keys[:_NAMED]) + (" and more" if len(keys) > _NAMED else "")
    if wanted:
        raise BadInput(f"the compiled engine lacks {named}; use --engine blocks")
    tell(f"the compiled engine lacks {named}, so this uses the far slower block engine")
    return "blocks"


def require_demand(plant: Plant, source: str) -> None:
    if not plant.demand:
        raise BadInput(f"{source}: nobody asks for anything; add a [demand.PART] table")


def replicate(plant: Plant, experiment: Experiment, options: list[str]) -> Iterator[Measures]:
    """The measures of each replication. `options` names those given that only blocks can serve."""
    choose_engine("compiled", [*options, *unsupported_keys(plant)], print)
    require_design("the compiled engine", "numba")
    require_demand(plant, repr(plant.name))
    if (until := experiment.until) is None:
        raise BadInput(f"say with --until when to stop, in {plant.time_unit}")
    trials = (RunRequest(plant, until, experiment.warmup, seed) for seed in experiment.seeds())
    with start_workers("compiled", min(cores(), experiment.replications)) as workers:
        for measures, _, error in workers.run(trials):
            if error:
                raise error
            yield measures
