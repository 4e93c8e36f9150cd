"""A process that answers one question from the journal, and has no link to any device.

Standard input has the question on one line, and stays open for as long as the daemon wants the
answer. Standard output gets the name of an error or an empty line, and then the text or the JSON.
"""

import json
import os
import resource
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller.errors import BadInput, Refused, ShopfloorError
from controller.live.records import Blueprint, to_json
from models.floor.model import FloorModel
from models.plant.reader import parse_plant
from shopfloor.forecasting import answers
from shopfloor.forecasting.reading import read_now
from shopfloor.forecasting.suppositions import suppose

NICENESS = 15  # after the control loop, and after look-ahead
MEMORY_BYTES = 2 * 2**30
PLAYING_S = 10.0
LISTED = 1000  # orders in an answer


def _build(blueprint: Blueprint) -> FloorModel:
    return FloorModel(parse_plant(blueprint.text, trusted=True))


def _answer(asked: dict[str, Any]) -> answers.Answer:
    now = read_now(Path(asked["folder"]), _build)
    if (words := asked["suppose"]) is None:
        answer = answers.forecast(now, demand=asked["demand"], seconds=PLAYING_S)
    else:
        supposed = suppose(now, words["down"], words["rush"], words["set"])
        answer = answers.what_if(now, supposed, demand=asked["demand"], seconds=PLAYING_S)
    orders = answer["orders"]
    added = [it for it in orders[LISTED:] if it.get("present", True) is None]
    return answer | {"orders": orders[:LISTED] + added, "order_count": len(orders)}


def _reply(asked: dict[str, Any]) -> str:
    try:
        return f"\n{to_json(_answer(asked))}"
    except ShopfloorError as error:
        kind = next(it for it in (Refused, BadInput, ShopfloorError) if isinstance(error, it))
        return f"{kind.__name__}\n{error}"
    except MemoryError:
        return f"ShopfloorError\nit needs over {MEMORY_BYTES // 2**30} GB; use the command instead"


def _end_with_the_daemon() -> None:
    os.read(0, 1)
    os._exit(1)


def main() -> None:
    with suppress(OSError):
        os.nice(NICENESS)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    if not (line := sys.stdin.readline()).endswith("\n"):
        return  # the daemon was killed as it wrote
    threading.Thread(target=_end_with_the_daemon, daemon=True).start()
    with suppress(BrokenPipeError), open(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # a user's rule may print
        replies.write(_reply(json.loads(line)).encode(errors="backslashreplace"))
    os._exit(0)  # the daemon waits, and tidying up a large run is slow


if __name__ == "__main__":
    main()
