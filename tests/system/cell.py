"""The cell "east" in a guest, with its two PLCs on this computer, where no power cut reaches."""

import json
from collections import Counter
from contextlib import suppress

import httpx

from tests.support.manual import blocks
from tests.system.guest import CONSOLE_PORT, OWN_ADDRESS, PATIENCE_S, PLC_ADDRESS, wait_for

UNIT = "shopfloor@east"
CONFIG = "/etc/shopfloor/east/config.toml"
STATE = "/var/lib/shopfloor/east"
PORTS = {"mill": 5020, "bench": 5021}

PLANT = """
name = "East"
time_unit = "s"
[stations.mill]
machines = 2
[stations.bench]
machines = 2
[parts.housing]
route = [{ station = "mill", time = 60 }, { station = "bench", time = 60 }]
"""

# It uses no proxy, and keeps no connection that a power cut could break.
_HTTP = httpx.Client(
    timeout=PATIENCE_S, trust_env=False, limits=httpx.Limits(max_keepalive_connections=0)
)


def follow_manual(guest, command):
    """As the user engineer, runs the example of docs/operate/install.md that has `command` in it.

    Returns each line's output. Each line gets a new login, so that a new group takes effect.
    """
    (example,) = (
        block.text for block in blocks("operate/install.md", "sh") if command in block.text
    )
    example = example.replace("journalctl -fu", "journalctl -u")  # -f would never end
    lines = example.splitlines()
    return [guest.run(f"cd /mnt/new; export SUDO_EDITOR=true; {x}", "engineer") for x in lines]


def compile_program(guest):
    """Lets root run the program once, which stores the bytecode of the libraries that it uses.

    The service cannot store bytecode, and pip would compile all of SciPy.
    """
    guest.write("/run/plant.toml", PLANT)
    guest.write("/run/config.toml", 'mode = "dry-run"\nplant = "plant.toml"\n[http]\n')
    guest.run(
        "cd /opt/shopfloor/lib/python*/site-packages;"
        "/opt/shopfloor/bin/python -m compileall -q shopfloor controller drivers models;"
        "shopfloor run /run/config.toml --until-done"
    )


class Cell:
    def __init__(self, guest, plcs):
        self.guest, self.plcs = guest, plcs
        self.acknowledged = []  # the ids of the orders that the daemon has confirmed
        self._token = None

    def configure(self, plant=PLANT, plc_address=PLC_ADDRESS, console_address=OWN_ADDRESS):
        config = f'mode = "control"\nplant = "plant.toml"\nstate = "{STATE}"\nhold_after_s = 3600\n'
        config += f'[http]\nlisten = "{console_address}:{CONSOLE_PORT}"\n'
        for name, port in PORTS.items():
            config += f'[devices.{name}]\ndriver = "modbus-tcp"\nhost = "{plc_address}"\n'
            config += f"port = {port}\npoll_ms = 100\ntimeout_ms = 5000\n"
        self.guest.write(CONFIG, config)
        self.guest.write(CONFIG.replace("config.toml", "plant.toml"), plant)

    def start(self):
        """systemctl returns when the daemon has reported that it is ready."""
        self.guest.run(f"sync; systemctl start {UNIT}")
        self._token = self._token or self.guest.run(f"cat {STATE}/token")

    def reboot(self):
        """Cuts the power, and returns the status once the service has started by itself."""
        self.guest.cut_power()
        self.guest.boot()
        return self.wait_until_up()

    def wait_until_up(self):
        def answer():
            with suppress(httpx.TransportError):
                return self.ask("/api/status")
            return None

        return wait_for(answer)

    def unit(self, name):
        return self.guest.run(f"systemctl show --value --property={name} {UNIT}")

    def command(self, words, user="engineer"):
        return json.loads(self.guest.run(f"shopfloor {words} --json", user))

    def request(self, path, body=None):
        return _HTTP.request(
            "GET" if body is None else "POST",
            f"http://127.0.0.1:{self.guest.console_port}{path}",
            json=body,
            headers={"Authorization": f"Bearer {self._token}"},
        )

    def ask(self, path, body=None):
        response = self.request(path, body)
        assert response.is_success, response.text
        return response.json()

    def order(self, quantity=1):
        """After a failure, the next call sends the same order again."""
        name = f"order-{len(self.acknowledged) + 1}"
        self.ask("/api/orders", [{"id": name, "part": "housing", "quantity": quantity}])
        self.acknowledged.append(name)

    def orders(self):
        return {order["id"]: order for order in self.ask("/api/orders")}

    def tasks_started(self):
        return sum(len(plc.ran) for plc in self.plcs.values())

    def wait_for_tasks(self, count):
        """Waits until the PLCs have started so many more tasks."""
        goal = self.tasks_started() + count
        wait_for(lambda: self.tasks_started() >= goal)

    def finish_with_each_task_once(self):
        """The PLCs' own records must show each step of each ordered piece exactly once."""
        wait_for(lambda: not self.ask("/api/orders?open=true"))
        orders = self.orders()
        assert list(orders) == self.acknowledged
        assert {order["state"] for order in orders.values()} == {"done"}
        pieces = sum(order["quantity"] for order in orders.values())
        jobs = {task.job for task in self.plcs["mill"].ran}
        assert len(jobs) == pieces
        for step, plc in enumerate(self.plcs.values(), 1):
            ran = Counter((task.job, task.step) for task in plc.ran)
            assert ran == {(job, step): 1 for job in jobs}


def alarms(status):
    """The kinds of the alarms that have not cleared."""
    return {alarm["kind"] for alarm in status["alarms"] if alarm["state"] != "cleared"}
