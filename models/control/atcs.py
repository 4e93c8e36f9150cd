"""The dispatch rule "apparent tardiness cost with setups" of Lee, Bhaskaran and Pinedo (1997).

The job with the highest index goes first:

    late cost / time * exp(-slack / (k1 * mean time)) * exp(-setup / (k2 * mean setup))

The means are taken over the waiting jobs. The rule was made for one machine and one job for each
order. Here, an order is late until its last piece is done, so `time` is the step's time for all
the order's open pieces. The slack also allows for the later steps, and for waiting before them.
"""

import math
from collections.abc import Sequence
from statistics import fmean

from models.control.views import due, late_cost, setup_time
from models.state.floor import FloorRun, Job

LOOK_AHEAD = 2.0  # k1: with this many mean times of slack, the index falls to 1/e
TIGHTNESS = 0.5  # of the due times, in k2 = tightness / (2 * sqrt(mean setup / mean time))
FLOW_FACTOR = 2.0  # a later step, with its wait, is expected to take this many times its work
_LEAST_TIME = 1e-9  # stands for a time of 0, which has no logarithm


def atcs(jobs: Sequence[Job], run: FloorRun) -> list[float]:
    """Return each job's negated logarithm of the index, which no slack can round to 0.

    A job that has no due time or no late cost gets infinity, and so goes last.
    """
    times = [max(_order_time(job), _LEAST_TIME) for job in jobs]
    setups = [setup_time(job, run) for job in jobs]
    mean_time, mean_setup = fmean(times), fmean([each for each in setups if each] or [1.0])
    setup_scale = TIGHTNESS / 2 * math.sqrt(mean_time * mean_setup)  # this is k2 * mean setup
    keys = []
    for job, time, setup in zip(jobs, times, setups, strict=True):
        cost = late_cost(job, run)
        urgency = math.log(cost) - math.log(time) if cost else -math.inf
        slack = _slack(job, run, time)
        keys.append(slack / (LOOK_AHEAD * mean_time) + setup / setup_scale - urgency)
    return keys


def _order_time(job: Job) -> float:
    """Return the time of the job's step for all the pieces that its order still waits for."""
    order = job.order
    if order is None or order.store is not job.store or not job.step.per_piece:
        return job.work
    return job.work + job.step.mean * max(0, order.quantity - order.delivered - job.pieces)


def _slack(job: Job, run: FloorRun, order_time: float) -> float:
    here = max(job.work, order_time / len(run.state.stations[job.station].machines))
    later = FLOW_FACTOR * (job.work_left - job.work)
    return max(0.0, due(job, run) - run.now - here - later)
