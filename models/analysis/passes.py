"""How often a job passes each step of a route that has scrap and rework."""

from dataclasses import dataclass

import numpy as np

from models.plant.schema import Step


@dataclass(frozen=True, slots=True)
class Passes:
    """By step, for one job that is started."""

    counts: list[float]
    onward: list[float]  # the passes after which it goes on
    finishes: list[float]  # the chance that a job which is here ends as a good unit

    @property
    def good(self) -> float:
        return self.finishes[0]


def passes(route: list[Step]) -> Passes:
    if not any(step.scrap or step.rework for step in route):
        ones = [1.0] * len(route)
        return Passes(ones, ones, ones)
    goes_on = np.array([1 - (step.scrap or 0) - (step.rework or 0) for step in route])
    moves = np.diag(goes_on[:-1], 1)
    for place, step in enumerate(route):
        moves[place, (step.rework_from or place + 1) - 1] += step.rework or 0
    visits = np.linalg.inv(np.eye(len(route)) - moves)  # to each step, from each
    finishes = visits[:, -1] * goes_on[-1]
    return Passes(visits[0].tolist(), (visits[0] * goes_on).tolist(), finishes.tolist())
