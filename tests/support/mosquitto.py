"""A real broker on loopback. Import the `mosquitto` fixture, and call it for each broker wanted."""

import subprocess

import pytest

from drivers.mqtt.broker import Broker
from emulator.servers.mosquitto import Mosquitto

USERNAME, PASSWORD = "cell", "correct horse"


class LocalBroker(Mosquitto):
    """`stop()` and `start()` keep the port. `access` is a `Broker` that is allowed to connect.

    With `login` there is a `password_file`, and with `tls` a `ca_file`, for configs to name.
    """

    def __init__(self, folder, login=False, tls=False, client_certificate=False, settings=()):
        super().__init__(folder, settings=[f"allow_anonymous {str(not login).lower()}", *settings])
        self.password_file = self.ca_file = None
        keys = {}
        if login:
            self.password_file = folder / "password"
            self.password_file.write_text(PASSWORD + "\n")
            _run("mosquitto_passwd", "-b", "-c", folder / "users", USERNAME, PASSWORD)
            self.settings.append(f"password_file {folder / 'users'}")
            keys |= {"username": USERNAME, "password": PASSWORD}
        if tls:
            self.ca_file, key = certificate(folder, "broker")
            self.settings += [f"certfile {self.ca_file}", f"keyfile {key}"]
            keys |= {"tls": True, "ca_file": self.ca_file}
        if client_certificate:
            cert, key = certificate(folder, "client")
            self.settings += [f"cafile {cert}", "require_certificate true"]
            keys |= {"cert_file": cert, "key_file": key}
        self.access = Broker(self.host, self.port, **keys)


def certificate(folder, name):
    """Make a self-signed certificate for 127.0.0.1, and its key."""
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    options = "req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    names = "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"
    _run("openssl", *options.split(), *names, "-out", cert, "-keyout", key)
    return cert, key


def _run(*words):
    subprocess.run(words, check=True, capture_output=True)


@pytest.fixture
def mosquitto(tool, tmp_path_factory):
    """Starts a `LocalBroker` with the given options, and stops it after the test."""
    started = []

    def start(**options):
        tool("mosquitto")
        if options.get("tls"):
            tool("openssl")
        started.append(LocalBroker(tmp_path_factory.mktemp("broker"), **options))
        started[-1].start()
        return started[-1]

    yield start
    for broker in started:
        broker.stop()
