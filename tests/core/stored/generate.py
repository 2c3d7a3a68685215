"""python -m tests.core.stored.generate

Stores a small database of the present schema, which every later version must open. Run it for each release that adds
a revision, and never change the files of a revision that has been released.
"""

import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from srmgw.core.store.schema import controls
from tests.support.site import LocalSite
from tests.support.srm import turl

FAKE_KEY = "00" * 32


def fill(site):
    site.gateway.store.execute(controls.update().where(controls.c.name.startswith("key:")).values(value=FAKE_KEY))
    site.restart()
    alice = site.srm()
    space = alice.reserve(100).space_token
    alice.mkdir("/data/private")
    alice.chmod("/data/private", other="NONE")
    alice.store("/data/private/a", target_space_token=space, kind="VOLATILE", desired_file_lifetime=1000)
    put = alice.put("/data/open", size=6, target_space_token=space)
    return {
        "now": site.now,
        "mtime_ns": (site.data / "private/a").stat().st_mtime_ns,
        "space": space,
        "put": put.request_token,
        "put_turl": turl(put),
        "get_turl": turl(alice.get("/data/private/a")),
        "copy": alice.copy(("/data/private/a", "/data/copy")).request_token,
    }


def main():
    with tempfile.TemporaryDirectory() as directory:
        with closing(LocalSite(directory)) as site:
            known = fill(site)
        with closing(sqlite3.connect(Path(directory, "state.db"))) as connection:
            (revision,) = connection.execute("SELECT version_num FROM alembic_version").fetchone()
            dump = "\n".join(line.rstrip() for statement in connection.iterdump() for line in statement.splitlines())
    Path(__file__).with_name(f"{revision}.sql").write_text(dump + "\n")
    Path(__file__).with_name(f"{revision}.json").write_text(json.dumps(known, indent=2) + "\n")


if __name__ == "__main__":
    main()
