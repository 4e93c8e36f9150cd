"""The worker that makes a forecast or a what-if."""

from controller.journal.records import ModelSource, to_json
from models.build import build_model
from models.floor.model import FloorModel
from models.plant.reader import parse_plant
from shopfloor.daemon.worker_main import Question
from shopfloor.history.forecast import answers
from shopfloor.history.forecast.assumptions import parse_assumptions
from shopfloor.history.forecast.present import read_now
from shopfloor.web.workers.replies import run_worker

COMPUTE_S = 10.0  # the time that the simulated runs may take
LISTED = 1000  # orders in an answer


def _build(model_source: ModelSource) -> FloorModel:
    return build_model(parse_plant(model_source.text, trusted=True))


def _answer(question: Question) -> bytes:
    now = read_now(question["folder"], _build)
    if (texts := question["suppose"]) is None:
        answer = answers.forecast(now, demand=question["demand"], seconds=COMPUTE_S)
    else:
        assumptions = parse_assumptions(now, texts["down"], texts["rush"], texts["set"])
        answer = answers.what_if(now, assumptions, demand=question["demand"], seconds=COMPUTE_S)
    orders = answer["orders"]
    # A what-if's rush orders come last, and are always listed.
    added = [order for order in orders[LISTED:] if order.get("present", True) is None]
    return to_json(answer | {"orders": orders[:LISTED] + added}).encode()


if __name__ == "__main__":
    run_worker(_answer)
