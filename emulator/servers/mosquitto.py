"""Runs a private MQTT broker on loopback, for as long as a dry run lasts."""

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
# The shell ends the broker when its input closes, which happens even if this process is killed.
_STOP_WITH_PARENT = (
    'exec 3<&0; "$@" & broker=$!; (read _ <&3; kill $broker) & wait $broker; kill $! 2>&-'
)


def free_port() -> int:
    """Return a TCP port on loopback that is free at this moment."""
    with socket.create_server((HOST, 0)) as listener:
        return int(listener.getsockname()[1])


class Mosquitto:
    """Starts and stops a mosquitto process.

    `settings` are lines of mosquitto.conf. Port 0 chooses a free port, which a restart keeps.
    """

    def __init__(
        self, folder: Path, port: int = 0, settings: Sequence[str] = ("allow_anonymous true",)
    ) -> None:
        self.host, self.port = HOST, port or free_port()
        self.settings = list(settings)
        self.log = folder / "mosquitto.log"
        self._config = folder / "mosquitto.conf"
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Start the broker, and return when it listens."""
        program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/sbin")
        if program is None:
            raise BadInput(
                "Emulating an MQTT device needs a broker, but mosquitto is not installed. "
                "Install it, for example with `sudo apt install mosquitto`."
            )
        lines = [f"listener {self.port} {HOST}", "set_tcp_nodelay true", *self.settings]
        if os.geteuid() == 0:
            lines.append("user root")  # otherwise mosquitto changes user, and cannot read its files
        self._config.write_text("\n".join(lines) + "\n")
        with self.log.open("wb") as log:
            self._process = subprocess.Popen(
                ["/bin/sh", "-c", _STOP_WITH_PARENT, "sh", program, "-c", self._config],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,  # so that Ctrl-C reaches only this process
            )
        self._wait_until_running(self._process)

    def _wait_until_running(self, process: subprocess.Popen[bytes]) -> None:
        deadline = time.monotonic() + START_S
        while " running" not in (output := self.log.read_text(errors="replace")):
            if process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                cause = output.strip().rpartition("\n")[2]
                raise ShopfloorError(
                    f"The broker mosquitto did not start on {HOST}:{self.port}. Its last output "
                    f"was: {cause}"
                )
            time.sleep(0.005)

    def stop(self) -> None:
        """Stop the broker, and wait until it has ended."""
        process, self._process = self._process, None
        if process is not None:
            process.communicate()
