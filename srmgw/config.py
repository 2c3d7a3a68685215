"""Loads the configuration file, and says where and how it is wrong."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from srmgw.contract.registry import PluginError, Registry
from srmgw.core import paths
from srmgw.core.errors import attempt
from srmgw.core.settings import SettingError
from srmgw.settings import Settings
from srmgw.yaml_file import Key, YamlError, YamlFile, read_yaml

_ADVICE = {
    "missing": "this setting is required; add it",
    "string_type": "give text here, in quotes if it looks like something else",
    "tuple_type": "give a list: [a, b], or lines that start with '- '",
    "dict_type": "give 'key: value' lines here, indented",
    "model_type": "give 'key: value' lines here, indented",
    "path_type": "give a path",
    "too_short": "give at least one",
    "ip_any_network": "give a network with no host bits, such as 10.1.0.0/16",
}


class ConfigError(Exception):
    """Its text has one line for each fault."""


@dataclass(frozen=True, slots=True)
class Config:
    path: Path
    settings: Settings
    registry: Registry
    document: YamlFile

    @property
    def base_dir(self) -> Path:
        return self.path.absolute().parent

    def error(self, *faults: SettingError) -> ConfigError:
        return _located(self.path, self.document, faults)


def load_config(path: Path, registry: Registry | None = None) -> Config:
    """Reports every fault that can be seen without opening anything."""
    try:
        document = read_yaml(path)
    except YamlError as error:
        raise ConfigError(_line(path, error.line, error.key, str(error))) from None
    if not isinstance(document.data, dict):
        raise ConfigError(_line(path, None, (), "there are no settings here; give host, state, security and mounts"))
    registry = registry or Registry()
    base_dir = path.absolute().parent
    # A key with nothing after it is as good as absent.
    data = {key: value for key, value in document.data.items() if value is not None}
    faults = list(_mount_faults(data.get("mounts"), registry, base_dir))
    try:
        settings = Settings.model_validate(data, context={"base_dir": base_dir})
    except ValidationError as error:
        raise _located(path, document, [*_explained(error, Settings), *faults]) from None
    mapped = settings.users or settings.security.gridmap or settings.security.issuers
    if not mapped and not registry.hook.srmgw_map_identity.get_hookimpls():
        faults.append(SettingError(("users",), "nobody could log in; add users, or security.gridmap"))
    if faults:
        raise _located(path, document, faults)
    return Config(path, settings, registry, document)


def _mount_faults(mounts: Any, registry: Registry, base_dir: Path) -> Iterator[SettingError]:
    seen = set()
    for path, mount in mounts.items() if isinstance(mounts, dict) else ():
        normal = attempt(paths.normalise, str(path))
        if normal in seen:
            yield SettingError(("mounts", path), f"{normal} is already mounted; keep one")
        seen.add(normal)
        if isinstance(mount, dict) and isinstance(mount.get("backend"), str):
            options = mount.get("options", {})
            try:
                model = registry.backend_class(mount["backend"]).Options
                if isinstance(options, dict):
                    for key, message in registry.parse_options(mount["backend"], options, base_dir).faults().items():
                        yield SettingError(("mounts", path, "options", key), message)
            except PluginError as error:
                yield SettingError(("mounts", path, "backend"), str(error))
            except ValidationError as error:
                yield from _explained(error, model, ("mounts", path, "options"))


def _explained(error: ValidationError, model: type[BaseModel], prefix: Key = ()) -> Iterator[SettingError]:
    for detail in error.errors(include_input=False):
        key = tuple(part for part in detail["loc"] if part != "[key]")
        yield SettingError((*prefix, *key), _advice(detail, model))


def _advice(detail: ErrorDetails, model: type[BaseModel]) -> str:
    if detail["type"] == "extra_forbidden":
        known = _keys_at(model, detail["loc"][:-1])
        close = difflib.get_close_matches(str(detail["loc"][-1]), known, n=1)
        fix = (
            f"did you mean {close[0]}?" if close else f"remove it, or check its indentation; here go {', '.join(known)}"
        )
        return f"there is no such setting; {fix}"
    message = _ADVICE.get(detail["type"]) or detail["msg"].removeprefix("Value error, ")
    return message.replace("Input should", "it should")


def _keys_at(model: Any, location: Sequence[str | int]) -> list[str]:
    fields = _fields(model)
    if not fields:
        return next(filter(None, (_keys_at(inner, location) for inner in get_args(model))), [])
    # What is not a field's name is an index or a key of the container above.
    for index, part in enumerate(location):
        if part in fields:
            return _keys_at(fields[str(part)], location[index + 1 :])
    return list(fields)


def _fields(model: Any) -> dict[str, Any]:
    if isinstance(model, type) and issubclass(model, BaseModel):
        return {field.alias or name: field.annotation for name, field in model.model_fields.items()}
    return {}


def _located(path: Path, document: YamlFile, faults: Sequence[SettingError]) -> ConfigError:
    ordered = sorted(faults, key=lambda fault: document.line_of(fault.key) or 0)
    return ConfigError("\n".join(_line(path, document.line_of(f.key), f.key, f.message) for f in ordered))


def _line(path: Path, line: int | None, key: Key, message: str) -> str:
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")
    return paths.speakable(f"{path}{f', line {line}' if line else ''}: {f'{name}: ' if name else ''}{message}")
