"""The operator's console of the simulator: `python -m srmgw_hpss_sim ROOT COMMAND`."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import click

from srmgw.contract import StorageError
from srmgw_hpss_sim.library import Library


@contextmanager
def _opened(root: Path) -> Iterator[Library]:
    if not (root / "catalogue.db").exists():
        raise click.ClickException(f"{root} is not the root of a simulator; give the mount's option `root`")
    try:
        with closing(Library(root)) as library:
            yield library
    except StorageError as error:
        raise click.ClickException(str(error)) from None


@click.group()
@click.argument("root", type=click.Path(path_type=Path))
@click.pass_context
def main(context: click.Context, root: Path) -> None:
    """Look at the simulated tape library in ROOT, or inject a fault. A running gateway notices at once."""
    context.obj = context.with_resource(_opened(root))


@main.command()
@click.pass_obj
def status(library: Library) -> None:
    """Print the counters and faults as JSON."""
    click.echo(json.dumps(library.report(), indent=2))


@main.command()
@click.pass_obj
def down(library: Library) -> None:
    """Take the whole tape system down."""
    library.set_down(True)


@main.command()
@click.pass_obj
def up(library: Library) -> None:
    """Bring it back."""
    library.set_down(False)


@main.command()
@click.argument("number", type=click.IntRange(0, 255))
@click.option("--undo", is_flag=True, help="Repair it.")
@click.pass_obj
def fail_drive(library: Library, number: int, undo: bool) -> None:
    """Make a drive fail. They are numbered from 0."""
    library.set_drive_failed(number, not undo)


@main.command()
@click.argument("path")
@click.option("--undo", is_flag=True, help="Make it readable again.")
@click.pass_obj
def unreadable(library: Library, path: str, undo: bool) -> None:
    """Make a file's tape copy unreadable. PATH is within the mount: /run1/a for /tape/run1/a."""
    try:
        library.set_unreadable(path, not undo)
    except StorageError as error:
        raise click.ClickException(f"{path}: {error}") from None


if __name__ == "__main__":
    main()
