"""`srmgw backup`, `srmgw restore` and `srmgw move-state`."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import click
import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from srmgw.cli.options import config_option, reporting_config_errors, sqlite_file
from srmgw.config import Config, load_config
from srmgw.contract import StorageError
from srmgw.core.errors import Refusal
from srmgw.core.gateway import open_store
from srmgw.core.nodes import Nodes
from srmgw.core.settings import SettingError
from srmgw.core.store import Store
from srmgw.core.store.copying import CopyRefused, check_empty, copy_state, snapshot_sqlite
from srmgw.opening import open_gateway
from srmgw.settings import database_url


@click.command()
@config_option
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def backup(config_path: Path, file: Path, force: bool) -> None:
    """Write one moment of the state to FILE, while the gateway runs.

    FILE is an SQLite database, whichever kind the gateway uses. It holds signing keys, so keep it private.
    """
    with _working(config_path) as config:
        source = sqlite_file(_state(config))
        if file.exists() and source is not None and source.exists() and file.samefile(source):
            raise CopyRefused(f"{file} is the state itself")
        if file.exists() and not force:
            raise CopyRefused(f"{file} exists; give --force to replace it")
        with tempfile.TemporaryDirectory(prefix=".srmgw-backup-", dir=file.parent) as scratch:
            draft = Path(scratch, "state.db")
            if source is None:
                _copy(config, _state(config), _sqlite_url(draft))
            else:
                snapshot_sqlite(_existing(source), draft)
            draft.chmod(0o600)
            _flush(draft)
            draft.replace(file)
            _flush(file.parent)
    click.echo(f"wrote {file}")


@click.command()
@config_option
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def restore(config_path: Path, file: Path) -> None:
    """Fill the configured database, which must be empty, from a backup."""
    with _working(config_path) as config, tempfile.TemporaryDirectory() as scratch:
        # Opening a copy brings the tables of an earlier version up to date.
        copy = Path(scratch, "state.db")
        snapshot_sqlite(file, copy)
        open_gateway(config, _sqlite_url(copy)).close()
        rows = _copy(config, _sqlite_url(copy), _state(config))
    click.echo(f"restored {rows} rows; srmgw fsck finds what has changed on the storage since")


@click.command("move-state")
@config_option
@click.option("--to", "url", required=True, envvar="SRMGW_NEW_STATE", metavar="URL", help="Also $SRMGW_NEW_STATE.")
def move_state(config_path: Path, url: str) -> None:
    """Copy the state of a stopped gateway to an empty database, such as postgresql://USER@HOST/DATABASE.

    Request tokens, TURLs and macaroons stay valid. The old database is left as it is.
    """
    with _working(config_path) as config:
        target = _checked_url(config, url)
        with _opened(_state(config)) as store:
            _check_stopped(store)
        rows = _copy(config, _state(config), target)
    click.echo(f"copied {rows} rows; now set state in {config_path} to the new database")


@contextmanager
def _working(config_path: Path) -> Iterator[Config]:
    with reporting_config_errors():
        config = load_config(config_path)
    try:
        yield config
    except (CopyRefused, Refusal, SettingError, StorageError, sqlite3.Error) as error:
        raise click.ClickException(str(error)) from None
    except DBAPIError as error:
        raise click.ClickException(str(error.orig).partition("\n")[0]) from None
    except OSError as error:
        raise click.ClickException(f"{error.filename}: {error.strerror}") from None


def _copy(config: Config, source_url: str, target_url: str) -> int:
    with _opened(source_url) as source, closing(open_store(target_url, upgrade=False)) as target:
        _check_stopped(target)
        check_empty(target.database)
        open_gateway(config, target_url).close()
        return sum(copy_state(source.database, target.database).values())


def _opened(url: str) -> closing[Store]:
    if file := sqlite_file(url):
        _existing(file)
    return closing(open_store(url, upgrade=False))


def _check_stopped(store: Store) -> None:
    if store.is_current and (running := Nodes(store).running()):
        raise CopyRefused(f"process {running[0].pid} on {running[0].host} is using the database; stop the gateway")


def _checked_url(config: Config, url: str) -> str:
    """As the setting `state` would read it."""
    try:
        return database_url(url, config.base_dir)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--to") from None


def _state(config: Config) -> str:
    return config.settings.state.get_secret_value()


def _sqlite_url(file: Path) -> str:
    return sa.URL.create("sqlite", database=str(file.absolute())).render_as_string()


def _existing(file: Path) -> Path:
    if not file.exists():
        raise CopyRefused(f"{file} does not exist; the gateway has never run with these settings")
    return file


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
