"""A private MQTT broker on loopback, for as long as a dry run lasts."""

import os
import shutil
import socket
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from controller.errors import BadInput, ShopfloorError

HOST = "127.0.0.1"
START_S = 20.0
# The shell ends the broker when our end of its input closes, as it does even if we are killed.
_TETHER = 'exec 3<&0; "$@" & broker=$!; (read _ <&3; kill $broker) & wait $broker; kill $! 2>&-'


def free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return int(listener.getsockname()[1])


class Mosquitto:
    """`settings` are lines of mosquitto.conf. Port 0 takes a free one, and keeps it."""

    def __init__(
        self, folder: Path, port: int = 0, settings: Sequence[str] = ("allow_anonymous true",)
    ) -> None:
        self.host, self.port = HOST, port or free_port()
        self.settings = list(settings)
        self.log = folder / "mosquitto.log"
        self._config = folder / "mosquitto.conf"
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Returns once it listens."""
        program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/sbin")
        if program is None:
            raise BadInput(
                "emulating an MQTT device needs a broker, and mosquitto is not installed; "
                "install it, for example with `sudo apt install mosquitto`"
            )
        lines = [f"listener {self.port} {HOST}", "set_tcp_nodelay true", *self.settings]
        if os.geteuid() == 0:
            lines.append("user root")  # or it changes user, and cannot read its files
        self._config.write_text("\n".join(lines) + "\n")
        with self.log.open("wb") as log:
            self._process = subprocess.Popen(
                ["/bin/sh", "-c", _TETHER, "sh", program, "-c", self._config],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,  # so that Ctrl-C reaches us first
            )
        self._wait_until_running(self._process)

    def _wait_until_running(self, process: subprocess.Popen[bytes]) -> None:
        deadline = time.monotonic() + START_S
        while " running" not in (said := self.log.read_text(errors="replace")):
            if process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                cause = said.strip().rpartition("\n")[2]
                raise ShopfloorError(f"mosquitto did not start on {HOST}:{self.port}: {cause}")
            time.sleep(0.005)

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.communicate()
