"""A rig whose plant looks ahead, with a worker that plans in virtual time."""

import asyncio
import json
import tomllib

import tomli_w

from models.lookahead.budget import Budget
from models.lookahead.search import best_plan
from tests.support.quirky_rig import QuirkyRig
from tests.support.rig import Rig


def looking_ahead(text, objective="makespan", **keys):
    plant = tomllib.loads(text)
    plant.setdefault("control", {})["look_ahead"] = {"objective": objective, **keys}
    return tomli_w.dumps(plant)


class AdvisedRig(Rig):
    rollouts = 30

    def __init__(self, folder, text, **options):
        super().__init__(folder, looking_ahead(text), **options)

    def start(self):
        super().start()
        self.executive.look_ahead.worker = self.look_ahead_worker
        return self

    async def look_ahead_worker(self, segment, seconds):
        plan = best_plan(self.run.model, self.run, Budget(self.rollouts))
        await asyncio.sleep(self.thinking_s(seconds))
        return json.loads(json.dumps(plan.data()))

    def thinking_s(self, seconds):
        return seconds


class ErraticRig(AdvisedRig, QuirkyRig):
    """A rig whose look-ahead worker makes few rollouts, and often misses the deadline."""

    rollouts = 7

    def thinking_s(self, seconds):
        return self.rng.uniform(0, 2 * seconds)
