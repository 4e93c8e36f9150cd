"""The optional drivers, as the install script adds them and as the units run them."""

import json

from tests.system.cell import CONFIG, STATE, UNIT, alarms
from tests.system.guest import CONSOLE_PORT, OWN_ADDRESS, wait_for

PLANT = """
time_unit = "s"
stations = { mill = {}, oven = {}, bench = {} }
[parts.housing]
route = [
  { station = "mill", time = 0.2 },
  { station = "oven", time = 0.2 },
  { station = "bench", time = 0.2 },
]
"""
SLOW = "poll_ms = 500\ntimeout_ms = 30000\nconnect_timeout_ms = 60000"
# The section of the mill is last, so that the test can add the fingerprint to the file.
DEVICES = f"""
[devices.oven]
driver = "s7"
host = "127.0.0.1"
port = 1102
mailbox = "DB1.DBW0"
{SLOW}
[devices.bench]
driver = "ethernet-ip"
host = "127.0.0.1"
mailbox = "Box"
{SLOW}
[devices.mill]
driver = "opcua"
url = "opc.tcp://127.0.0.1:4840"
mailbox = "nsu=urn:plc;s=Box"
username = "shopfloor"
password_credential = "plc-password"
{SLOW}
"""
PASSWORD, PASSWORD_FILE = "only-root-reads-this", "/etc/credstore/plc-password"
# The services cannot store bytecode, so root imports the libraries once.
COMPILE = (
    "/opt/shopfloor/bin/python -c 'import drivers.opcua.link, drivers.s7.link,"
    " drivers.ethernet_ip.link, emulator.servers.opcua, emulator.servers.opcua_server'"
)


def test_the_extras_run_in_the_sandbox_with_a_password_from_a_credential(cell):
    guest = cell.guest
    head = f'mode = "control"\nplant = "plant.toml"\nstate = "{STATE}"\nhold_after_s = 3600\n'
    guest.write(CONFIG, f'{head}[http]\nlisten = "{OWN_ADDRESS}:{CONSOLE_PORT}"\n{DEVICES}')
    guest.write(CONFIG.replace("config.toml", "plant.toml"), PLANT)
    assert "[opcua]" in guest.attempt(f"shopfloor certificate create {CONFIG}").err

    guest.run(f"EXTRAS=all /mnt/new/deploy/install.sh; {COMPILE}")
    guest.run(f"shopfloor certificate create {CONFIG}; systemctl start shopfloor-emulator@east")
    (server,) = json.loads(guest.run(f"shopfloor certificate show {CONFIG} --json"))["servers"]
    guest.run(f"""echo 'server_fingerprint = "{server["certificate"]["sha256"]}"' >>{CONFIG}""")
    guest.run(f"umask 077; mkdir -p /etc/credstore; echo {PASSWORD} >{PASSWORD_FILE}")

    # The service cannot read the file itself, and its refusal names the line that it needs.
    line = f"LoadCredential=plc-password:{PASSWORD_FILE}"
    assert guest.attempt(f"systemctl start {UNIT}").code != 0
    assert cell.unit("ExecMainStatus") == "2"
    wait_for(lambda: line in guest.run(f"journalctl --unit={UNIT} --output=cat"), patience_s=60)

    override = f"/etc/systemd/system/{UNIT}.service.d"
    guest.run(f"mkdir {override}")
    guest.write(f"{override}/override.conf", f"[Service]\n{line}\n")
    guest.run("systemctl daemon-reload")
    cell.start()
    cell.order(2)
    wait_for(lambda: not cell.ask("/api/orders?open=true"))
    status = cell.ask("/api/status")
    assert (status["completed"], alarms(status)) == (2, set())
    limits = guest.run(f"grep 'open files' /proc/{cell.unit('MainPID')}/limits")
    assert limits.split()[3] == "16384"
    assert PASSWORD not in guest.run(f"journalctl --unit={UNIT}")
    assert guest.attempt(f"grep -r {PASSWORD} {STATE}").code == 1
