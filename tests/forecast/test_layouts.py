"""A forecast of a cell whose real vehicles report their batteries and their problems."""

import asyncio

import pytest

from controller.kernel.messages import DEVICE_STATUS, Action
from shopfloor.history.forecast.answers import forecast
from shopfloor.history.forecast.present import read_now
from tests.support.rig import Rig, build
from tests.support.ring_layout import RING
from tests.support.virtual_loop import run_virtual

# One vehicle stands at the charger p. From there, an order takes 5 + 4 + 20 + 4 + 100 s.
PLANT = RING.replace("vehicles = 2", "vehicles = 1").replace(
    'start = ["a", "p"]', 'start = ["p"]\nchargers = ["p"]'
)
ORDER_TIME = 133  # the plant has no battery, so a whole charge is assumed to take an hour


@pytest.mark.parametrize(
    ("status", "wait", "says"),
    [
        ({"battery": 20}, (80 - 20) / 100 * 3600, "assumed not to run down"),
        ({"problem": "silent"}, 0, "assumed to work again now: vehicle.1."),
    ],
)
def test_a_forecast_does_not_wait_for_a_vehicle_to_report(tmp_path, status, wait, says):
    async def main():
        rig = Rig(tmp_path, PLANT)
        rig.timed = set(rig.model.devices)
        await rig.started()
        rig.executive.report(Action(DEVICE_STATUS, {"resource": "vehicle.1", **status}))
        await asyncio.sleep(0.1)
        await rig.order(("A", "pin", 1))
        await rig.stop()
        return read_now(tmp_path, build, rig.clock)

    answer = forecast(run_virtual(main(), limit_s=1e6), 3)
    assert answer["orders"][0]["median"] == pytest.approx(wait + ORDER_TIME, abs=2)
    assert says in " ".join(answer["assumptions"])
