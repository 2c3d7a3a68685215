"""Prints a command's result as a table, or as JSON."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import click
from pydantic_core import to_json

from srmgw.core import paths

Row = Mapping[str, Any]
Formats = Mapping[str, Callable[[Any], str]]
"""The keys to show, in order, and how."""


def size(count: float) -> str:
    units = ("B", "kB", "MB", "GB", "TB", "PB", "EB")
    power = next((power for power in range(len(units)) if abs(count) < 999.5 * 1000**power), len(units) - 1)
    return f"{count / 1000**power:.3g} {units[power]}"


def rate(count: float) -> str:
    return f"{size(count)}/s"


def seconds(count: float) -> str:
    return "for ever" if count < 0 else f"{count:.0f} s" if count >= 10 else f"{count:.2g} s"


def moment(timestamp: float) -> str:
    return datetime.fromtimestamp(timestamp, UTC).strftime("%Y-%m-%d %H:%M:%SZ")


def yes_no(value: object) -> str:
    return "yes" if value else "no"


@dataclass(frozen=True, slots=True)
class Output:
    """Each method takes the `document` that --json prints in place of the table."""

    as_json: bool

    def table(self, document: object, rows: Iterable[Row], formats: Formats) -> None:
        """A line for each row, under a heading."""
        if not self._printed(document):
            heading = [key.replace("_", " ").upper() for key in formats]
            _align([heading, *([_cell(row.get(key), show) for key, show in formats.items()] for row in rows)])

    def facts(self, document: object, columns: Sequence[Row], formats: Formats) -> None:
        """A line for each key, and a column for each of a few things."""
        if not self._printed(document):
            lines = [
                [key.replace("_", " "), *(_cell(column.get(key), show) for column in columns)]
                for key, show in formats.items()
            ]
            _align(lines)

    def result(self, document: object, text: str) -> None:
        """What a change came to."""
        if not self._printed(document):
            click.echo(paths.speakable(text))

    def note(self, text: str) -> None:
        """Left out of JSON."""
        if not self.as_json:
            click.echo(text)

    def _printed(self, document: object) -> bool:
        if self.as_json:
            click.echo(to_json(document, indent=2))
        return self.as_json


def _cell(value: object, show: Callable[[Any], str]) -> str:
    return "-" if value is None else paths.speakable(show(value))


def _align(lines: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
