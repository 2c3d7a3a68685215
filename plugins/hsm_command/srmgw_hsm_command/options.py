"""The options of the `hsm_command` backend."""

import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator
from srmgw_hsm_cache import CacheOptions

from srmgw.contract import Secret

PLACEHOLDER = re.compile(r"\{(\w+)\}")

_OF_A_FILE = {"key", "path", "size", "adler32"}
_OFFERED = {"archive": {"file", *_OF_A_FILE}, "recall": {"file", *_OF_A_FILE}, "locate": _OF_A_FILE, "remove": {"key"}}

Command = Annotated[tuple[str, ...], Field(min_length=1)]
Seconds = Annotated[float, Field(gt=0, le=30 * 86400)]
ExitCodes = frozenset[Annotated[int, Field(ge=1, le=255)]]


class HsmCommandOptions(CacheOptions):
    archive: Command
    """Copies {file} to tape under {key}."""
    recall: Command
    """Copies {key} from tape to {file}."""
    remove: Command
    """Removes {key} from tape."""
    locate: Command | None = None
    """Prints volume=, position=, and if it can size= and adler32=, for {key}."""
    drives: Annotated[int, Field(ge=1, le=256)] = 2
    """How many archive and recall commands may run at once."""
    transfer_timeout: Seconds = 6 * 3600
    """Seconds for one archive or recall."""
    command_timeout: Seconds = 120
    """Seconds for one locate or remove."""
    down_codes: ExitCodes = frozenset({75})
    """Exit codes that mean the whole tape system is down."""
    missing_codes: ExitCodes = frozenset({66})
    """Exit codes that mean the tape system has no readable copy of the file."""
    verify: Literal["auto", "read_back"] = "auto"
    """With auto, a new tape copy is read back only if neither archive nor locate prints its adler32."""
    relocate_seconds: Annotated[float, Field(ge=0)] = 86400
    """How long a file's volume and position are trusted before locate is asked again."""
    environment: dict[Annotated[str, Field(pattern=r"^[A-Za-z_]\w*$")], Secret] = Field(default_factory=dict)
    """Variables for the commands. Of the gateway's own they get only PATH, HOME, USER, LOGNAME and LANG."""

    @field_validator("archive", "recall", "remove", "locate", mode="before")
    @classmethod
    def _is_a_list(cls, command: object) -> object:
        if isinstance(command, str):
            raise ValueError('give a list, as no shell runs it: [/usr/local/bin/to-tape, "{file}", "{key}"]')
        return command

    @field_validator("archive", "recall", "remove", "locate")
    @classmethod
    def _has_its_placeholders(cls, command: tuple[str, ...] | None, info: ValidationInfo) -> tuple[str, ...] | None:
        if command is None:
            return None
        program, *arguments = command
        offered = _OFFERED[info.field_name or ""]
        used = {name for argument in arguments for name in PLACEHOLDER.findall(argument)}
        if PLACEHOLDER.search(program) or any("\0" in part for part in command):
            raise ValueError("the first item is the program, and has no placeholder; no item has a NUL")
        if unknown := used - offered:
            raise ValueError(f"{{{min(unknown)}}} is not one of {', '.join(f'{{{name}}}' for name in sorted(offered))}")
        if missing := (offered & {"file", "key"}) - used:
            raise ValueError(f"one of the arguments must hold {{{min(missing)}}}")
        base: Path = (info.context or {}).get("base_dir") or Path.cwd()
        return (str((base / program).absolute()) if "/" in program else program, *arguments)

    @property
    def variables(self) -> dict[str, str]:
        inherited = {
            name: os.environ[name] for name in ("PATH", "HOME", "USER", "LOGNAME", "LANG") if name in os.environ
        }
        return inherited | {name: value.get_secret_value() for name, value in self.environment.items()}

    def faults(self) -> Mapping[str, str]:
        found = {
            name: f"{command[0]} is not a program that this user can run"
            for name in _OFFERED
            if (command := getattr(self, name)) and not shutil.which(command[0], path=self.variables.get("PATH"))
        }
        if not self.root.is_dir() or not os.access(self.root, os.R_OK | os.W_OK | os.X_OK):
            found["root"] = f"{self.root} is not a directory that this user can write; create it"
        return found
