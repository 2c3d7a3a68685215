"""Reads a YAML file, and remembers the line of every key."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from srmgw.core.text_files import read_text

Key = tuple[str | int, ...]

_MOST_NODES = 1_000_000
_DEEPEST = 40
_HINTS = {
    "'\\t'": "indent with spaces, not tabs",
    "alias": 'put a value that starts with * in quotes: "*"',
    "mapping values are not allowed": "check the indentation, and put a value that holds ': ' in quotes",
    "another document": "keep one document in the file",
    "unknown escape": "write a value that holds backslashes in single quotes",
}


class YamlError(Exception):
    def __init__(self, message: str, line: int | None = None, key: Key = ()) -> None:
        super().__init__(message)
        self.line = line
        self.key = key


@dataclass(frozen=True, slots=True)
class YamlFile:
    data: Any
    lines: Mapping[Key, int]

    def line_of(self, key: Sequence[str | int]) -> int | None:
        """Of the key, or of the nearest one above it that the file has."""
        prefixes = (tuple(key[:length]) for length in range(len(key), 0, -1))
        return next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), None)


class _Loader(yaml.SafeLoader):
    """Leaves `no`, `on`, `12:30` and dates as text, for each setting's own type to interpret."""


_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if not tag.endswith((":timestamp", ":bool", ":value"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver("tag:yaml.org,2002:bool", re.compile("^(?:true|false)$", re.IGNORECASE), list("tTfF"))


def read_yaml(path: Path) -> YamlFile:
    """Errors never quote the file, which may hold secrets."""
    try:
        text = read_text(path)
    except ValueError as error:
        raise YamlError(str(error)) from None
    lines: dict[Key, int] = {}
    try:
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return YamlFile(None, lines)
        _survey(root, (), lines)
        return YamlFile(loader.construct_document(root), lines)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        said = f"{error.context or ''} {error.problem or ''}"
        hint = next(
            (hint for sign, hint in _HINTS.items() if sign in said), "check the quotes, brackets and indentation"
        )
        problem = re.sub(r"'[^'<]{4,}'", "this", error.problem or "it cannot be parsed")
        opened = error.context_mark if error.context_mark and mark and error.context_mark.line < mark.line else None
        since = f" in what begins on line {opened.line + 1}" if opened else ""
        raise YamlError(f"this is not valid YAML: {problem}{since}; {hint}", mark.line + 1 if mark else None) from None
    except yaml.reader.ReaderError as error:
        raise YamlError("remove the control character", text.count("\n", 0, error.position) + 1) from None
    except RecursionError:
        raise YamlError(f"the settings are nested more than {_DEEPEST} deep") from None
    except (ValueError, KeyError, AttributeError):
        raise YamlError("a value does not suit its !! tag, or is a number of absurd length") from None


def _survey(node: yaml.Node, key: Key, lines: dict[Key, int]) -> None:
    if len(key) > _DEEPEST or len(lines) > _MOST_NODES:
        raise YamlError("aliases make the settings endless or huge; write them out", node.start_mark.line + 1)
    children: list[tuple[str | int, yaml.Node, yaml.Node]] = []
    if isinstance(node, yaml.SequenceNode):
        children = [(index, child, child) for index, child in enumerate(node.value)]
    elif isinstance(node, yaml.MappingNode):
        children = [(str(name.value), name, child) for name, child in node.value]
    for name, start, child in children:
        line = start.start_mark.line + 1
        if (*key, name) in lines:
            raise YamlError(f"it is already set on line {lines[*key, name]}; keep one", line, (*key, name))
        lines[*key, name] = line
        _survey(child, (*key, name), lines)
