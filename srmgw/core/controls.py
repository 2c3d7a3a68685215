"""Values that every worker shares and that change while running: bans, switches and keys."""

import secrets
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from srmgw.core.store import Store
from srmgw.core.store.schema import controls


class Controls:
    """Reads come from a copy that is refreshed every second."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._values: Mapping[str, Any] = {}
        self.refresh()

    def refresh(self) -> None:
        with self._store.reading() as connection:
            self._values = {row.name: row.value for row in connection.execute(controls.select())}

    def get(self, name: str, default: Any = None) -> Any:
        return self._values.get(name, default)

    def starting_with(self, prefix: str) -> dict[str, Any]:
        return {name.removeprefix(prefix): value for name, value in self._values.items() if name.startswith(prefix)}

    def set(self, name: str, value: object) -> None:
        """None removes it."""

        def replace(connection: sa.Connection) -> None:
            connection.execute(controls.delete().where(controls.c.name == name))
            if value is not None:
                connection.execute(controls.insert().values(name=name, value=value))

        self._store.write(replace)
        self.refresh()

    def key(self, purpose: str) -> bytes:
        """32 secret bytes, the same for every worker and after a restart."""
        name = f"key:{purpose}"

        def create(connection: sa.Connection) -> str:
            value: str | None = connection.scalar(sa.select(controls.c.value).where(controls.c.name == name))
            if value is None:
                value = secrets.token_hex(32)
                connection.execute(controls.insert().values(name=name, value=value))
            return value

        return bytes.fromhex(self.get(name) or self._store.write(create))
