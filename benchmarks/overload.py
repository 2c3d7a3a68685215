"""python -m benchmarks.overload: what one worker does with more clients than it can serve.

Each scene reports what its clients were told, how long they waited, and the worker's peak memory.
"""

import argparse
import asyncio
import json
import re
import ssl
import statistics
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from benchmarks.faults import Node
from srmgw.process import allow_many_files
from srmgw.protocol.srm import codec
from srmgw.protocol.srm import messages as m
from tests.support.site import posix_mount
from tests.support.srm import surl

DOORS = ("srm", "https")
POLITE_CALLS = 20


def request(door, path):
    if door == "https":
        return f"PROPFIND {path} HTTP/1.1\r\nHost: localhost\r\nDepth: 1\r\n\r\n".encode()
    body = codec.encode_request(m.LsRequest(surls=[surl(path)]))
    return b"POST /srm/managerv2 HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)


class Crowd:
    """One user's connections to one door."""

    def __init__(self, gateway, door, user):
        self._gateway, self._door = gateway, door
        self._context = ssl.create_default_context(capath=gateway.pki.ca_dir)
        self._context.load_cert_chain(gateway.proxy(user))
        self._links, self._waits = [], []
        self.told = Counter()

    async def connect(self, count, *, tls=True):
        turns = asyncio.Semaphore(50)
        security = {"ssl": self._context, "server_hostname": "localhost"} if tls else {}

        async def one():
            async with turns:
                return await asyncio.open_connection("127.0.0.1", self._gateway.ports[self._door], **security)

        links = await asyncio.gather(*(one() for _ in range(count)))
        self._links += links
        return links

    async def ask(self, link, path):
        started = time.monotonic()
        link[1].write(request(self._door, path))
        try:
            outcome = await _outcome(link[0])
        except (OSError, asyncio.IncompleteReadError):
            outcome = "cut off"
        self._waits.append(time.monotonic() - started)
        self.told[outcome] += 1
        return outcome

    async def ask_politely(self):
        """One call at a time, each on a new connection."""
        for _ in range(POLITE_CALLS):
            (link,) = await self.connect(1)
            await self.ask(link, "/data/a")
            link[1].transport.abort()

    def report(self):
        for _, writer in self._links:
            writer.transport.abort()
        waits = {"median_ms": statistics.median(self._waits or [0]), "longest_ms": max(self._waits, default=0)}
        return {"told": dict(self.told), **{name: round(seconds * 1000) for name, seconds in waits.items()}}


async def _outcome(reader):
    head = (await reader.readuntil(b"\r\n\r\n")).lower()
    body = b""
    if length := re.search(rb"content-length: (\d+)", head):
        body = await reader.readexactly(int(length[1]))
    else:
        while size := int(await reader.readuntil(b"\r\n"), 16):
            await reader.readexactly(size + 2)
        await reader.readexactly(2)
    status, srm_code = int(head.split()[1]), re.search(rb">(SRM_\w+)<", body)
    if srm_code:
        return {b"SRM_SUCCESS": "served", b"SRM_INTERNAL_ERROR": "try again"}.get(srm_code[1], srm_code[1].decode())
    return "served" if status < 300 else "try again" if status == 503 and b"retry-after" in head else str(status)


async def all_at_once(gateway, door, clients):
    """Every client is connected before the first asks."""
    crowd = Crowd(gateway, door, "alice")
    await asyncio.gather(*(crowd.ask(link, "/data/a") for link in await crowd.connect(clients)))
    return crowd.report()


async def hung_storage(gateway, door, clients):
    """The whole crowd asks for storage that does not answer, and another user for storage that does."""
    crowd, other = Crowd(gateway, door, "alice"), Crowd(gateway, door, "bob")
    links = await crowd.connect(clients)
    await asyncio.gather(*(crowd.ask(link, "/hung/a") for link in links), other.ask_politely())
    return {**crowd.report(), "other_user": other.report()}


async def storage_known_to_hang(gateway, door, clients):
    """The same crowd again, once the mount's threads are all stuck."""
    crowd = Crowd(gateway, door, "alice")
    await asyncio.gather(*(crowd.ask(link, "/hung/a") for link in await crowd.connect(clients)))
    return crowd.report()


async def slow_clients(gateway, door, clients):
    """They outnumber the door's connections: half never speak, and half stop within their request."""
    crowd, other = Crowd(gateway, door, "alice"), Crowd(gateway, door, "bob")
    for _, writer in await crowd.connect(clients // 2):
        writer.write(request(door, "/data/a")[:30])
    await crowd.connect(2 * clients, tls=False)
    await asyncio.sleep(1.5)
    await other.ask_politely()
    crowd.report()
    return {"other_user": other.report()}


async def greedy_user(gateway, door, clients):
    """One user lists a directory over and over, on a quarter as many connections."""
    crowd, other = Crowd(gateway, door, "alice"), Crowd(gateway, door, "bob")

    async def hammer(link):
        with suppress(asyncio.CancelledError):
            while await crowd.ask(link, "/data/full") != "cut off":
                pass

    hammers = [asyncio.create_task(hammer(link)) for link in await crowd.connect(clients // 4)]
    await other.ask_politely()
    for task in hammers:
        task.cancel()
    await asyncio.gather(*hammers)
    return {**crowd.report(), "other_user": other.report()}


def run_scenes(directory, clients):
    """Fewer connections are allowed than by default, and no timeout rids the worker of a client."""
    allow_many_files()
    directory, room = Path(directory), {"connections": 2 * clients}
    mounts = {"/hung": posix_mount(directory / "hung", timeout=5)}
    patient = {"handshake_seconds": 600, "request_seconds": 600}
    gateway = Node(
        directory, mounts=mounts, srm={**room, **patient}, https={**room, "header_seconds": 600}, log_level="warning"
    )
    (gateway.data / "full").mkdir()
    for name in ("a", *(f"full/{number}" for number in range(100))):
        (gateway.data / name).touch()
    with gateway:
        yield "idle", {"peak_mib": gateway.peak_memory() >> 20}
        (directory / "hung.hang").touch()
        for scene in (all_at_once, hung_storage, storage_known_to_hang, slow_clients, greedy_user):
            for door in DOORS:
                outcome = asyncio.run(scene(gateway, door, clients))
                yield f"{scene.__name__} {door}", {**outcome, "peak_mib": gateway.peak_memory() >> 20}
        (directory / "hung.hang").unlink()


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--clients", type=int, default=1000)
    clients = parser.parse_args().clients
    with tempfile.TemporaryDirectory() as directory:
        for scene, outcome in run_scenes(directory, clients):
            print(f"{scene}: {json.dumps(outcome)}", flush=True)


if __name__ == "__main__":
    main()
