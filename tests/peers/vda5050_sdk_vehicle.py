"""A vehicle of vda5050-sdk. Usage: python vda5050_sdk_vehicle.py PACKAGES PLAN.json"""

import asyncio
import json
import sys
import time
from pathlib import Path


async def main(plan):
    from vda5050.client.agv.client import VehicleClient
    from vda5050.client.agv.executor import OrderExecutor
    from vda5050.config import VehicleConfig

    def record(event, **facts):
        with open(plan["record"], "a") as file:
            print(json.dumps({"event": event, "time": time.time() * 1000, **facts}), file=file)

    class Executor(OrderExecutor):
        async def run_action(self, action, **where):
            facts = {each.key: each.value for each in action.action_parameters or ()}
            record(f"start {action.action_type}", **facts)
            await super().run_action(action, **where)
            record(action.action_type, **facts)

    config = VehicleConfig(
        broker_url=f"mqtt://127.0.0.1:{plan['port']}",
        manufacturer="acme",
        serial_number=plan["serial"],
        protocol_version="2.1.0",
        validate_messages=True,
    )
    async with VehicleClient(config) as client:
        client.update_position(x=plan["x"], y=plan["y"], theta=0.0, map_id="map")
        delays = {"node_delay": 0.05, "action_delay": 0.1}
        client.on_order(lambda order: Executor(client.publisher, **delays).run(order))
        record("started")
        await asyncio.Event().wait()


if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])
    asyncio.run(main(json.loads(Path(sys.argv[2]).read_text())))
