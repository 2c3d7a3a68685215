"""The settings of a posix mount."""

import os
import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from srmgw.contract import LocalPath, Options
from srmgw_posix.turls import TurlTemplate


def _octal(value: object) -> object:
    return int(value, 8) if isinstance(value, str) and re.fullmatch("(0o)?[0-7]+", value) else value


# These checks also catch 644 or 755 without quotes, which YAML reads as decimal.
def _file_mode(mode: int) -> int:
    writes_without_reading = (mode & 0o222) << 1 & ~mode
    if mode & ~0o666 or not mode & 0o400 or writes_without_reading:
        raise ValueError('give an octal mode in quotes, such as "0644", that the owner can read and nobody can run')
    return mode


def _directory_mode(mode: int) -> int:
    if mode & ~0o3777 or mode & 0o700 != 0o700:
        raise ValueError('give an octal mode in quotes, such as "0755", that gives the owner every right')
    return mode


_Mode = Annotated[int, BeforeValidator(_octal, json_schema_input_type=int | str)]


class PosixOptions(Options):
    root: LocalPath
    """The directory to serve."""
    mount_point: LocalPath | None = None
    """While nothing is mounted here, the root is unavailable. By default, found from the system's mount tables."""
    follow_symlinks: bool = False
    """Follow symbolic links that stay beneath the root. A file is then open to whoever may use any of its paths."""
    file_mode: Annotated[_Mode, AfterValidator(_file_mode)] | None = None
    """The mode of new files, such as "0640". By default the umask decides."""
    directory_mode: Annotated[_Mode, AfterValidator(_directory_mode)] | None = None
    """The mode of new directories, such as "0750". By default the umask decides."""
    turls: tuple[TurlTemplate, ...] = ()
    """The site's own servers on this file system, to send clients to: each a `url`, with `hosts` and `write`."""

    def faults(self) -> Mapping[str, str]:
        if self.mount_point is not None or os.path.isdir(self.root):
            return {}
        return {"root": f"{self.root} is not a directory; create it, or set mount_point if it is only unmounted"}
