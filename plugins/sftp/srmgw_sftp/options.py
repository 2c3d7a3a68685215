"""The settings of an sftp mount."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from srmgw.contract import LocalPath, Options, Secret
from srmgw_sftp.keys import load_private_key


def _readable(path: Path) -> Path:
    try:
        path.open("rb").close()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    return path


_File = Annotated[LocalPath, AfterValidator(_readable)]


class SftpOptions(Options):
    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9._:-]+$")]
    """The server's name or address, as `known_hosts` spells it."""
    port: Annotated[int, Field(ge=1, le=65535)] = 22
    """The server's port."""
    user: Annotated[str, Field(min_length=1)]
    """The account to log in as."""
    key_file: _File | None = None
    """The account's private key: Ed25519, ECDSA or RSA."""
    key_passphrase: Secret | None = None
    """What unlocks `key_file`."""
    password: Secret | None = None
    """The account's password, instead of a key or as well."""
    known_hosts: _File
    """An OpenSSH known_hosts file with the server's key. No other key is accepted."""
    root: Annotated[str, Field(pattern=r"^[^\x00]+$")]
    """The directory to serve, on the server. A relative one starts in the account's home."""
    max_connections: Annotated[int, Field(ge=2)] = 64
    """The most that one worker opens. Each transfer and each listing holds one while it lasts."""

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if self.key_file is not None:
            load_private_key(self.key_file, self.key_passphrase)
        elif self.password is None:
            raise ValueError("give key_file or password")
        return self
