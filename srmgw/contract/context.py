"""What the gateway lends to a backend."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Protocol, TypeVar

if TYPE_CHECKING:
    from alembic.operations import Operations
    from sqlalchemy import Connection

    from srmgw.contract.backend import Backend

P = ParamSpec("P")
T = TypeVar("T")


class Database(Protocol):
    """The gateway's SQL database, SQLite or PostgreSQL, for tables of a plugin's own.

    Call no storage and start no other transaction while one is open. An unreachable database raises Unavailable.
    """

    def migrate(self, name: str, steps: Sequence[Callable[[Operations], None]]) -> None:
        """Run the steps that have not yet run under `name`. Only ever append to `steps`."""

    def reading(self) -> AbstractContextManager[Connection]:
        """A connection for queries. Each statement sees what was committed before it."""

    def write(self, work: Callable[Concatenate[Connection, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Run `work` as one durable, serializable transaction. It may run again, so it has no other effect."""


class BackendOpener(Protocol):
    def __call__(self, backend: str, options: Mapping[str, Any], context: Context) -> Backend[Any]: ...


@dataclass(frozen=True, slots=True)
class Context:
    name: str
    """Unique to this mount and the same after a restart: its path in the namespace."""
    base_dir: Path
    """Where relative paths start."""
    timeout: float
    """Seconds of silence after which a call should raise Unavailable."""
    database: Database
    open_backend: BackendOpener
    """Opens another backend by name, for one that is built on others."""
