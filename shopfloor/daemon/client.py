"""Finds a cell's daemon, and sends it a request through the operator socket."""

import json
import os
import socket
from pathlib import Path
from typing import Any

from controller.errors import BadInput, Refused, ShopfloorError
from models.files.documents import is_plant, read_toml
from shopfloor.config.paths import DEFAULT_STATE, relative_to, state_folder
from shopfloor.daemon.folders import SOCKET, socket_address

INSTALLED = Path("/etc/shopfloor")
ANSWER_S = 60.0
REQUEST_BYTES = 16 * 2**20
TOO_LARGE = f"The request is over {REQUEST_BYTES // 2**20} MB. Send the orders in several files."


def find_config(named: str | None) -> Path:
    """Return the config to use: the named file, or $SHOPFLOOR_CONFIG, or the only likely file."""
    if named := named or os.environ.get("SHOPFLOOR_CONFIG"):
        return Path(named)
    if os.path.exists("config.toml"):
        return Path("config.toml")
    cells = sorted(INSTALLED.glob("*/")) if os.access(INSTALLED, os.R_OK | os.X_OK) else []
    if len(cells) == 1:
        return cells[0] / "config.toml"
    found = f"the cells {', '.join(cell.name for cell in cells)}" if cells else "no cell"
    raise BadInput(
        f"There is no config.toml here, and {INSTALLED} has {found}. Name the config with"
        " --config FILE, or set SHOPFLOOR_CONFIG."
    )


def state_folders(config: Path, mode: str | None = None) -> list[Path]:
    """Return the folders in which the daemon may listen. The config's own mode comes first.

    Only two keys are read, so that a wrong key or a broken plant cannot prevent a `hold`.
    """
    data = read_toml(config)
    if is_plant(data):
        raise BadInput(f"{config}: This file is a plant. Name the config that runs the plant.")
    written = data.get("state", DEFAULT_STATE)
    if not isinstance(written, str) or "\0" in written:
        raise BadInput(
            f"{config}: state: This value is not a path. Give the journal's folder in quotes."
        )
    dry_run = str(data.get("mode")).casefold() == "dry-run"
    modes = ["dry-run", "control"] if dry_run else ["control", "dry-run"]
    return [
        state_folder(relative_to(config, written), each_mode)
        for each_mode in ([mode] if mode else modes)
    ]


def ask(config: Path, mode: str | None, request: str, /, **args: object) -> dict[str, Any]:
    """Send one request, and return the daemon's result or raise the daemon's error."""
    line = json.dumps({"request": request, "args": args}).encode() + b"\n"
    if len(line) > REQUEST_BYTES:
        raise BadInput(TOO_LARGE)
    with _connect(config, mode) as connection, connection.makefile("rb") as stream:
        try:
            connection.sendall(line)
            answer = json.loads(stream.readline())
        except (OSError, ValueError):
            raise ShopfloorError(
                "The daemon gave no answer, so the request may or may not have been performed."
                " Check the daemon's log and `shopfloor status` before you try again."
            ) from None
    if "error" in answer:
        refused = answer["exit_code"] == Refused.exit_code
        raise (Refused if refused else ShopfloorError)(answer["error"])
    result: dict[str, Any] = answer["result"]
    return result


def _connect(config: Path, mode: str | None) -> socket.socket:
    folders = state_folders(config, mode)
    for folder in folders:
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(ANSWER_S)
        try:
            with socket_address(folder) as address:
                connection.connect(address)
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            connection.close()
        except OSError as error:
            connection.close()
            denied = isinstance(error, PermissionError)
            remedy = "Join the service's group, and log in again" if denied else "Read its log"
            raise ShopfloorError(
                f"{folder / SOCKET}: The daemon cannot be reached ({error.strerror or error})."
                f" {remedy}."
            ) from None
        else:
            return connection
    raise ShopfloorError(
        f"{config}: The daemon is not running (nothing listens in {folders[0]}). If your cell runs"
        " with another config, name that config with --config. Otherwise start the daemon with"
        " `shopfloor run` or systemctl."
    )
