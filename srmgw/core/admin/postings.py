"""What one worker knows and the others show. Unlike controls, postings are read only when somebody asks."""

from typing import Any

import sqlalchemy as sa

from srmgw.core.store import Store
from srmgw.core.store.schema import postings

_LIFETIME = 3600


class Postings:
    def __init__(self, store: Store, topic: str) -> None:
        self._store = store
        self._topic = topic

    def post(self, name: str, facts: object) -> None:
        def replace(connection: sa.Connection) -> None:
            now = self._store.now()
            replaced = sa.or_(postings.c.name == name, postings.c.posted_at < now - _LIFETIME)
            connection.execute(postings.delete().where(postings.c.topic == self._topic, replaced))
            connection.execute(postings.insert().values(topic=self._topic, name=name, facts=facts, posted_at=now))

        self._store.write_rows(replace)

    def recent(self, seconds: float = _LIFETIME) -> dict[str, Any]:
        query = sa.select(postings.c.name, postings.c.facts).where(postings.c.topic == self._topic)
        with self._store.reading() as connection:
            return dict(connection.execute(query.where(postings.c.posted_at >= self._store.now() - seconds)).all())
