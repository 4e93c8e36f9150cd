"""The worker that makes a forecast or a what-if."""

from pathlib import Path

from controller.journal.records import ModelSource, to_json
from models.build import build_model
from models.floor.model import FloorModel
from models.plant.reader import parse_plant
from shopfloor.history.forecast import answers
from shopfloor.history.forecast.assumptions import parse_assumptions
from shopfloor.history.forecast.present import read_now
from shopfloor.web.workers.replies import Question, reply_once

PLAYING_S = 10.0
LISTED = 1000  # orders in an answer


def _build(model_source: ModelSource) -> FloorModel:
    return build_model(parse_plant(model_source.text, trusted=True))


def _answer(asked: Question) -> bytes:
    now = read_now(Path(asked["folder"]), _build)
    if (words := asked["suppose"]) is None:
        answer = answers.forecast(now, demand=asked["demand"], seconds=PLAYING_S)
    else:
        supposed = parse_assumptions(now, words["down"], words["rush"], words["set"])
        answer = answers.what_if(now, supposed, demand=asked["demand"], seconds=PLAYING_S)
    orders = answer["orders"]
    added = [it for it in orders[LISTED:] if it.get("present", True) is None]
    return to_json(answer | {"orders": orders[:LISTED] + added}).encode()


if __name__ == "__main__":
    reply_once(_answer)
