"""The operator's token and the view-only token, and the login cookies that they sign."""

import hashlib
import hmac
import os
import re
import secrets
import stat
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

import structlog

from controller.errors import BadInput
from shopfloor.config.http import Http
from shopfloor.config.paths import relative_to

Role = Literal["operate", "view"]

LOGIN_S: dict[Role, int] = {"operate": 7 * 86_400, "view": 365 * 86_400}
LEAST_LENGTH = 16
_LOGIN = re.compile(r"([0-9]{1,12})\.((?:[0-9a-f]{2})*)\.([0-9a-f]{64})")

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Caller:
    """Who sent a request."""

    role: Role
    name: str  # under which the caller's actions are recorded


class Tokens:
    """Reads the two token files, and creates a file that is missing."""

    def __init__(self, http: Http, config_path: Path, folder: Path) -> None:
        def path(written: str | None, default: str) -> Path:
            return relative_to(config_path, written) if written else folder / default

        self.files: dict[Role, Path] = {
            "operate": path(http.token_file, "token"),
            "view": path(http.view_token_file, "view-token"),
        }
        self.secrets = {role: _read_token(file) for role, file in self.files.items()}
        if self.secrets["operate"] == self.secrets["view"]:
            raise BadInput(
                f"{self.files['view']}: The view-only token is the same as the operator's. Set"
                " `view_token_file` to another file. The daemon creates a file that is missing."
            )

    def role(self, token: str) -> Role | None:
        """Return the token's role, or None. Comparing digests hides even the token's length."""
        given = _digest(token)
        found = [
            role for role in self.secrets if hmac.compare_digest(given, _digest(self.secrets[role]))
        ]
        return found[0] if found else None

    def login(self, caller: Caller) -> str:
        """Return the value of a login cookie.

        A login is signed and not stored. So it survives a restart, and ends if its token changes.
        """
        claim = f"{int(time.time()) + LOGIN_S[caller.role]}.{caller.name.encode().hex()}"
        return f"{claim}.{self._signature(caller.role, claim)}"

    def logged_in(self, login: str) -> Caller | None:
        """Return the caller of a login cookie, or None if the cookie is invalid or has expired."""
        if (found := _LOGIN.fullmatch(login)) and int(found[1]) > time.time():
            for role in get_args(Role):
                if hmac.compare_digest(found[3], self._signature(role, f"{found[1]}.{found[2]}")):
                    return Caller(role, bytes.fromhex(found[2]).decode())
        return None

    def _signature(self, role: Role, claim: str) -> str:
        return hmac.new(self.secrets[role].encode(), claim.encode(), "sha256").hexdigest()


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _read_token(path: Path) -> str:
    try:
        if not path.exists():
            _create_token(path)
        with path.open("rb") as file:
            data, mode = file.read(4096), os.fstat(file.fileno()).st_mode
    except OSError as error:
        raise BadInput(
            f"{path}: The token cannot be read or created ({error.strerror}). In [http], name a"
            " file that this user can write, or remove the key to use the state folder."
        ) from None
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    token = data.decode(encoding, "replace").strip()
    if not re.fullmatch(r"[!-~]{1,1000}", token):
        raise BadInput(
            f"{path}: The file does not hold a valid token. Write one word of plain ASCII in the"
            " file, or delete the file so that the daemon creates a token."
        )
    if len(token) < LEAST_LENGTH:
        log.warning(
            "a token is short enough to guess",
            file=str(path),
            remedy="Delete the file and restart, so that the daemon creates a long token.",
        )
    if mode & stat.S_IROTH:
        log.warning(
            "every user can read a token", file=str(path), remedy="Run `chmod o-r` on the file."
        )
    return token


def _create_token(path: Path) -> None:
    """Create a token file atomically. Other users can never read the file."""
    with tempfile.NamedTemporaryFile("w", dir=path.parent, prefix=".token-") as draft:
        draft.write(f"{secrets.token_urlsafe(32)}\n")
        draft.flush()
        os.fsync(draft.fileno())
        os.link(draft.name, path)
