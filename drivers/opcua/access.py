"""How to reach a server and log in, and the files with our certificate and the password."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from controller.errors import BadInput
from drivers.opcua.certificates import Identity, application_uri, parse_certificate, parse_key

FILE_BYTES = 65536  # of a certificate or a key
PASSWORD_BYTES = 4096
CREDENTIAL_STORE = "/etc/credstore"  # where systemd looks, and so `probe` outside the service

_CREATE = "`shopfloor certificate create` makes a certificate and its key."
_OWNER = "Check its owner."


@dataclass(frozen=True)
class Secrets:
    """The content of the files."""

    identity: Identity | None = field(repr=False)
    password: str | None = field(repr=False)


@dataclass(frozen=True)
class Access:
    """The keys of a device's section that a session needs. It holds no secret."""

    url: str
    security: str
    pins: tuple[str, ...]
    cert_file: str
    key_file: str
    username: str | None
    password_file: str | None
    password_credential: str | None
    session_s: float

    def load(self) -> Secrets:
        """Read the files. Raise `BadInput` if a key or a file is missing, or cannot be used."""
        identity = None if self.security == "none" else load_identity(self.cert_file, self.key_file)
        if not self.pins and (identity or self.username):
            raise BadInput(
                "The server's certificate is not pinned. Run `shopfloor certificate show`, check"
                " the fingerprint, and add it as `server_fingerprint`."
            )
        return Secrets(identity, self._password())

    def _password(self) -> str | None:
        if name := self.password_credential:
            path = str(Path(os.environ.get("CREDENTIALS_DIRECTORY") or CREDENTIAL_STORE, name))
            remedy = if_denied = (
                f"Give the service the line LoadCredential={name}:{CREDENTIAL_STORE}/{name}, and"
                " run other commands with sudo."
            )
        elif self.password_file:
            path, remedy, if_denied = self.password_file, "Check `password_file`.", _OWNER
        else:
            return None
        try:
            data = _read(path, PASSWORD_BYTES, remedy, if_denied)
            password = data.decode("utf-8-sig").strip("\r\n")
        except UnicodeDecodeError:
            password = ""
        if not password or "\n" in password:
            raise BadInput(f"{path}: The file must hold only the password, on one line, as UTF-8.")
        return password


def load_identity(cert_file: str, key_file: str) -> Identity:
    """Read our certificate and its key. Raise `BadInput` if they cannot be used."""
    path = cert_file
    try:
        certificate = parse_certificate(_read(path, FILE_BYTES, _CREATE))
        if not application_uri(certificate):
            raise ValueError("has no application URI as an alternative name")
        path = key_file
        return Identity(certificate, parse_key(_read(path, FILE_BYTES, _CREATE), certificate))
    except BadInput:
        raise
    except ValueError as error:
        raise BadInput(f"{path}: The file {error}. {_CREATE}") from None


def _read(path: str, most: int, remedy: str, if_denied: str = _OWNER) -> bytes:
    try:
        # Without waiting, in case the path names a pipe.
        with open(path, "rb", opener=lambda name, how: os.open(name, how | os.O_NONBLOCK)) as file:
            data = file.read(most + 1) or b""
    except PermissionError:
        raise BadInput(f"{path}: This user may not read the file. {if_denied}") from None
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}. {remedy}") from None
    if len(data) > most:
        raise BadInput(f"{path}: The file has more than {most:,} bytes. {remedy}")
    return data
