"""Upkeep of the catalogue: `python -m srmgw_hsm_command ROOT COMMAND`."""

import json
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated, TextIO

import click
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from srmgw_hsm_cache import Catalogue, TapeCopy

from srmgw.contract import StorageError, normalise_checksum

_Number = Annotated[int, Field(ge=0, lt=2**63)]


def _plain_path(path: str) -> str:
    if not re.fullmatch(r"(/[^/\x00-\x1f\x7f]+)+", path) or {".", ".."} & set(path.split("/")):
        raise ValueError("give an absolute path within the mount, with no dots or doubled slashes")
    return path


class _Line(BaseModel):
    model_config = ConfigDict(extra="forbid")

    path: Annotated[str, AfterValidator(_plain_path)]
    key: Annotated[str, Field(pattern=r"^[^-\x00-\x1f][^\x00-\x1f]*$")]
    size: Annotated[_Number, Field(gt=0)]
    adler32: Annotated[str, AfterValidator(lambda text: normalise_checksum("adler32", text))] | None = None
    volume: str = ""
    position: _Number = 0


@contextmanager
def _opened(root: Path) -> Iterator[Catalogue]:
    catalogue = Catalogue(root)
    try:
        with closing(catalogue.database):
            yield catalogue
    except (StorageError, sqlite3.Error) as error:
        raise click.ClickException(str(error)) from None


@click.group()
@click.argument("root", type=click.Path(path_type=Path, exists=True, file_okay=False))
@click.pass_context
def main(context: click.Context, root: Path) -> None:
    """Look after the catalogue in ROOT. Safe beside a running gateway."""
    context.obj = context.with_resource(_opened(root))


@main.command(name="import")
@click.argument("listing", type=click.File(encoding="utf-8", errors="replace"))
@click.pass_obj
def import_files(catalogue: Catalogue, listing: TextIO) -> None:
    """Serve files that are already on tape. LISTING has a JSON object on each line, as `export` prints them."""
    added = failed = 0
    for number, text in enumerate(listing, 1):
        try:
            if text.strip():
                line = _Line.model_validate_json(text)
                catalogue.register(line.path, line.size, line.adler32, TapeCopy(line.key, line.volume, line.position))
                added += 1
        except (ValidationError, StorageError) as error:
            failed += 1
            click.echo(f"line {number}: {_cause(error)}", err=True)
    click.echo(f"{added} files added, {failed} refused")
    raise SystemExit(1 if failed else 0)


@main.command()
@click.pass_obj
def export(catalogue: Catalogue) -> None:
    """Print every file that is on tape. Keep it as a backup: tape knows files only by key."""
    fields = tuple(_Line.model_fields)
    with catalogue.database.reading() as connection:
        for row in connection.execute(f"SELECT {', '.join(fields)} FROM files WHERE archived ORDER BY path"):
            click.echo(json.dumps(dict(zip(fields, row, strict=True))))


@main.command()
@click.argument("path")
@click.pass_obj
def found(catalogue: Catalogue, path: str) -> None:
    """Say that a LOST file can be read from tape again. PATH is within the mount."""
    try:
        catalogue.set_lost(catalogue.file(path), False)
    except StorageError as error:
        raise click.ClickException(f"{path}: {error}") from None


def _cause(error: ValidationError | StorageError) -> str:
    if isinstance(error, StorageError):
        return str(error)
    return "; ".join(": ".join([*map(str, fault["loc"]), fault["msg"]]) for fault in error.errors())


if __name__ == "__main__":
    main()
