"""Building blocks for a backend's options, which are checked at start-up."""

import os
import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, ValidationInfo

_SIZE = re.compile(r"\s*(\d+(?:\.\d+)?)\s*(?:([kmgtpe])(i?))?b?\s*", re.IGNORECASE | re.ASCII)
_LARGEST_SIZE = 2**63 - 1


class Options(BaseModel):
    """The base of every settings model: unknown keys are errors, and errors never repeat a value."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True, use_attribute_docstrings=True)

    def faults(self) -> Mapping[str, str]:
        """Mistakes that only this host's files show, by option. One in a mount's options stops start-up."""
        return {}


def parse_size(value: object) -> object:
    """Turn `100 TB` or `64 MiB` into bytes."""
    if isinstance(value, bool):
        raise ValueError("give a size, such as 100 TB or 64 MiB")
    if not isinstance(value, str):
        return value
    match = _SIZE.fullmatch(value)
    if match is None:
        raise ValueError(f"{value!r} is not a size; give bytes, or a number and a unit, such as 100 TB or 64 MiB")
    number, prefix, binary = match.groups()
    power = "kmgtpe".index(prefix.lower()) + 1 if prefix else 0
    return int(Decimal(number) * (1024 if binary else 1000) ** power)


def _beside_settings(path: Path, info: ValidationInfo) -> Path:
    base: Path = (info.context or {}).get("base_dir") or Path.cwd()
    return base / path.expanduser()


def _fetch_secret(value: object, info: ValidationInfo) -> object:
    match value:
        case {"env": str(name), **rest} if not rest:
            if name not in os.environ:
                raise ValueError(f"the environment variable {name} is not set")
            return os.environ[name]
        case {"file": str(name), **rest} if not rest:
            path = _beside_settings(Path(name), info)
            try:
                return path.read_text(encoding="utf-8-sig").strip()
            except OSError as error:
                raise ValueError(f"cannot read {path}: {error.strerror}") from None
            except UnicodeDecodeError:
                raise ValueError(f"{path} is not UTF-8 text; save it as UTF-8") from None
        case dict():
            raise ValueError("give the secret itself, {file: PATH} or {env: NAME}")
    return value


Size = Annotated[int, Field(ge=0, le=_LARGEST_SIZE), BeforeValidator(parse_size, json_schema_input_type=int | str)]
"""Bytes, or a number and a unit."""

LocalPath = Annotated[Path, AfterValidator(_beside_settings)]
"""A path on this host, relative to the configuration file."""

Secret = Annotated[SecretStr, BeforeValidator(_fetch_secret, json_schema_input_type=str | dict[str, str])]
"""The secret itself, `{file: PATH}` or `{env: NAME}`."""
