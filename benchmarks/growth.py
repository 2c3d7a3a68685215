"""Whether costs stay flat as the store and directories grow."""

import time
from contextlib import closing
from functools import partial

import sqlalchemy as sa

from benchmarks.calls import Gateway, Wire, post
from benchmarks.measuring import cpu_of, interleaved, report
from srmgw.core.store import Store
from srmgw.core.store.schema import files, requests
from srmgw.protocol.srm import messages as m
from tests.support.srm import code, surl


def fill(gateway, total):
    """Multiply one real, finished get, in the database of a stopped gateway."""
    with gateway:
        alice = gateway.srm()
        (gateway.data / "file").write_text("x")
        alice.release_files(request_token=alice.get("/data/file").request_token)

    def multiply(connection):
        request, file = (connection.execute(table.select()).one()._asdict() for table in (requests, files))
        request["finished_at"] = time.time()
        for start in range(2, total + 1, 10_000):
            ids = range(start, min(start + 10_000, total + 1))
            connection.execute(
                requests.insert(), [{**request, "id": id, "token": f"{id * 2654435761 % 2**32:024x}"} for id in ids]
            )
            connection.execute(
                files.insert(), [{**file, "id": id, "request_id": id, "path": f"/data/{id}"} for id in ids]
            )
        return connection.scalar(sa.select(sa.func.count()).select_from(requests))

    with closing(Store(f"sqlite:///{gateway.directory}/state.db")) as store:
        assert store.write(multiply) == total
    return gateway


def stored_requests(scratch, given):
    def cycles(gateway):
        with closing(Wire(gateway.ports["srm"])) as wire:
            alice = wire.srm()
            for _ in range(300):
                get = alice.get("/data/file")
                assert code(alice.poll(get)) == code(alice.release_files(request_token=get.request_token)) == "SUCCESS"

    with fill(Gateway(scratch / "small"), 100_000) as small, fill(Gateway(scratch / "large"), 1_000_000) as large:
        runs = {
            name: partial(cpu_of, one.process, partial(cycles, one))
            for name, one in (("small", small), ("large", large))
        }
        cpu = interleaved(given.rounds, **runs)
        report(
            "get, poll, release: CPU with a million stored requests / 100,000",
            cpu["large"],
            cpu["small"],
            "ms",
            1000 / 300,
            "at most 1.5",
        )


def paging(scratch, given):
    with Gateway(scratch) as gateway, closing(Wire(gateway.ports["srm"])) as wire:

        def read_all(size):
            pages = (
                m.LsRequest(surls=[surl(f"/data/{size}")], offset=at, count=1000) for at in range(0, size + 1, 1000)
            )
            assert sum(wire.ask(post(page)).count(b"<type>FILE<") for page in pages) == size

        def cost(size):
            return cpu_of(gateway.process, partial(read_all, size)) / size

        for size in (10_000, 100_000):
            (gateway.data / str(size)).mkdir()
            for number in range(size):
                (gateway.data / str(size) / str(number)).touch()
        cpu = interleaved(given.rounds, small=partial(cost, 10_000), large=partial(cost, 100_000))
        report("paging: CPU for an entry of 100,000 / of 10,000", cpu["large"], cpu["small"], "ms", 1000, "at most 1.5")
        print(f"the gateway's peak memory while paging: {gateway.peak_memory() / 1e6:.0f} MB")
