"""Whether a replicated mount's costs stay flat as its catalog grows, and what replication costs a transfer.

    python benchmarks/replicated.py [--small 10000] [--large 100000] [--database postgresql://...]

Most of the files are entered straight into the catalog, all in one collection and with two replica rows each. The files
that are damaged and healed are real. A database that is named must be empty.
"""

import argparse
import logging
import random
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from measuring import interleaved, report, seconds_of
from srmgw_replicated.schema import State, names, nodes, replicas
from srmgw_replicated.store import new_id

from srmgw.testing import get, open_backend, put, sample

ELEMENTS = "abc"
LOOK_UPS = 200
DATA = sample(100_000)


def posix_options(directory):
    directory.mkdir(parents=True)
    return {"root": str(directory)}


class Catalog:
    def __init__(self, stack, directory, files, database):
        self.directory, self.files = directory / str(files), files
        elements = {name: {"backend": "posix", "options": posix_options(self.directory / name)} for name in ELEMENTS}
        options = {"elements": elements, "scrub_rate": "1 TB"}
        # On PostgreSQL each size has its own schema, so that the small catalog's tables are small.
        url = database and in_own_schema(database, f"replicated_{files}")
        self.backend = stack.enter_context(open_backend("replicated", options, self.directory, database_url=url))
        self.backend.mkdir("/many")
        put(self.backend, "/real", DATA)
        self.run("heartbeat", "scrubbing", "healing", "tidying")
        self.guids = []
        for start in range(0, files, 5000):
            self.backend.store.write(self._enter, range(start, min(files, start + 5000)))

    def _enter(self, connection, numbers):
        store, parent = self.backend.store, self.properties("/many", "catalog")["GUID"]
        made = [store.blank(is_dir=False)._replace(size=1, content=new_id()) for _ in numbers]
        mine = {"catalog": store.name}
        connection.execute(nodes.insert(), [{**node._asdict(), **mine, "blocks": bytes(4)} for node in made])
        named = [{"parent": parent, "name": f"f{n}", "guid": node.guid} for n, node in zip(numbers, made, strict=True)]
        connection.execute(names.insert(), named)
        alive = {**mine, "state": State.ALIVE, "checked_at": time.time()}
        held = [(node.guid, element) for node in made for element in random.sample(ELEMENTS, 2)]
        connection.execute(
            replicas.insert(), [{**alive, "reference": new_id(), "owner": g, "element": e} for g, e in held]
        )
        self.guids += [node.guid for node in made]

    def properties(self, path, section):
        return {name: value for its_section, name, value in self.backend.describe([path])[0] if its_section == section}

    def run(self, *kinds):
        for name, chore in self.backend.chores().items():
            while name.startswith(kinds) and chore() == 0:
                pass

    def by_path(self):
        paths = [f"/many/f{random.randrange(self.files)}" for _ in range(LOOK_UPS)]
        return seconds_of(lambda: list(map(self.backend.stat, paths))) / LOOK_UPS

    def by_guid(self):
        guids = random.sample(self.guids, LOOK_UPS)
        return seconds_of(lambda: list(map(self.backend.paths_of, guids))) / LOOK_UPS

    def repair(self):
        """The seconds of each pass, from finding one missing replica to removing what is left of it."""
        element, reference = random.choice(list(self.properties("/real", "locations"))).split(":")
        (self.directory / element / "replicas" / reference[:2] / reference).unlink()
        self.backend.store.execute(replicas.update().where(replicas.c.reference == reference).values(checked_at=0))
        passes = {
            kind: seconds_of(partial(self.run, kind)) for kind in ("heartbeat", "scrubbing", "healing", "tidying")
        }
        found = self.properties("/real", "locations")
        assert list(found.values()) == ["alive", "alive"]
        assert f"{element}:{reference}" not in found
        return passes


def in_own_schema(url, schema):
    import psycopg

    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE SCHEMA {schema}")
    return f"{url}{'&' if '?' in url else '?'}options=-csearch_path%3D{schema}"


def growth(stack, directory, options):
    small, large = (Catalog(stack, directory, files, options.database) for files in (options.small, options.large))
    sizes = f"{options.large:,} against {options.small:,} files"
    for what, measure in (("look-up by path", Catalog.by_path), ("look-up by GUID", Catalog.by_guid)):
        found = interleaved(options.rounds, large=partial(measure, large), small=partial(measure, small))
        report(f"{what}, {sizes}", found["large"], found["small"], "ms", 1e3, "about 1")
    found = interleaved(options.rounds, large=large.repair, small=small.repair)
    for kind in found["large"][0]:
        above, below = ([passes[kind] for passes in found[size]] for size in ("large", "small"))
        report(f"{kind} with one damaged file, {sizes}", above, below, "ms", 1e3, "about 1")
    return small.backend


def transfers(stack, directory, replicated, options):
    plain = stack.enter_context(open_backend("posix", posix_options(directory / "plain"), directory))
    data = sample(1 << 20) * options.mib
    for what, work in (
        ("put", partial(put, path="/big", data=data, overwrite=True)),
        ("get", partial(get, path="/big")),
    ):

        def seconds(backend, work=work):
            spent = seconds_of(partial(work, backend))
            for name, chore in replicated.chores().items():
                if name.startswith("tidying"):
                    chore()
            return spent

        found = interleaved(3, replicated=partial(seconds, replicated), plain=partial(seconds, plain))
        report(f"{what} of {options.mib} MiB, two replicas against one plain file", *found.values(), "ms", 1e3)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in (("small", 10_000), ("large", 100_000), ("rounds", 21), ("mib", 64)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--database")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as directory, ExitStack() as stack:
        transfers(stack, Path(directory), growth(stack, Path(directory), options), options)


if __name__ == "__main__":
    main()
