"""The GridFTP door beside globus-gridftp-server, interleaved: python -m benchmarks.gridftp [--mib N] [--rounds N].

Files go under TMPDIR. The gateway has an upload on disk before it answers, and Globus does not, so uploads are also
compared with Globus followed by an fsync of its file.
"""

import argparse
import os
import statistics
import tempfile
import time
from pathlib import Path

from tests.support.gateway import RunningGateway
from tests.support.globus import GlobusServer

CASES = {"1 stream": (), "4 streams": ("-p", "4"), "encrypted": ("-dcpriv",)}


def timed(clients, *arguments):
    started = time.perf_counter()
    clients.globus_url_copy(*arguments, timeout=3600)
    return time.perf_counter() - started


def flushing_seconds(path):
    started = time.perf_counter()
    with path.open("rb") as file:
        os.fsync(file.fileno())
    return time.perf_counter() - started


def transfer(clients, url, directory, source, direction, options):
    """Seconds until the client is done, and until the file is durable."""
    if direction == "download":
        return (timed(clients, *options, url + "source", "file:///dev/null"),) * 2
    seconds = timed(clients, *options, source.as_uri(), url + "up")
    durable = seconds + flushing_seconds(directory / "up")
    (directory / "up").unlink()
    return seconds, durable


def compare(gateway, globus, source, direction, options, rounds):
    """Each round's times for the gateway, and for Globus."""
    clients, ours, theirs = gateway.clients(), [], []
    servers = [(gateway.gsiftp("/data/"), gateway.data, ours), (globus.url(""), globus.data, theirs)]
    for _ in range(rounds):
        for url, directory, results in servers:
            results.append(transfer(clients, url, directory, source, direction, options))
        servers.reverse()
    return ours, theirs


def spread(ours, theirs, which):
    ratios = [other[which] / own[which] for own, other in zip(ours, theirs, strict=True)]
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mib", type=int, default=1024)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    given = parser.parse_args()
    settings = {"doors": ("gridftp",), "copy": {"allow_networks": ["127.0.0.0/8"]}}
    with tempfile.TemporaryDirectory() as top, RunningGateway(top, **settings) as gateway, GlobusServer() as globus:
        source = Path(gateway.data, "source")
        with source.open("wb") as file:
            file.writelines([os.urandom(1 << 20)] * given.mib)
            os.fsync(file.fileno())
        os.link(source, globus.data / "source")
        for direction in ("download", "upload"):
            for case in given.cases:
                ours, theirs = compare(gateway, globus, source, direction, CASES[case], given.rounds)
                rate = given.mib / statistics.median(seconds for seconds, _ in ours)
                durable = f", {spread(ours, theirs, 1)} of Globus and fsync" if direction == "upload" else ""
                print(f"{direction:8} {case:9} {rate:5.0f} MiB/s: {spread(ours, theirs, 0)} of Globus{durable}")


if __name__ == "__main__":
    main()
