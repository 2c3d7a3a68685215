"""The GridFTP door beside globus-gridftp-server, with globus-url-copy as the client."""

import os
from functools import partial

from benchmarks.calls import Gateway
from benchmarks.measuring import interleaved, report, seconds_of, sync, write_sample
from tests.support.globus import GlobusServer

CASES = {"1 stream": (), "4 streams": ("-p", "4"), "encrypted": ("-dcpriv",)}
WITH_GRIDFTP = {"doors": ("https", "gridftp"), "copy": {"allow_networks": ["127.0.0.0/8"]}}
NOWHERE = "file:///dev/null"


def transfers(scratch, given):
    with Gateway(scratch, **WITH_GRIDFTP) as gateway, GlobusServer() as globus:
        servers = {"ours": (gateway.gsiftp("/data/"), gateway.data), "globus": (globus.url(""), globus.data)}
        source = write_sample(gateway.data / "source", given.mib)
        os.link(source, globus.data / source.name)
        for case, options in CASES.items():
            copy = partial(gateway.clients().globus_url_copy, *options, timeout=3600)
            _downloads(servers, copy, source, case, given)
            _uploads(servers, copy, source, case, given)


def _downloads(servers, copy, source, case, given):
    def download(url, _):
        return given.mib / seconds_of(partial(copy, url + source.name, NOWHERE))

    rate = interleaved(given.rounds, **{kind: partial(download, *server) for kind, server in servers.items()})
    report(f"GridFTP download, {case}: rate / Globus's", rate["ours"], rate["globus"], "MiB/s", target="at least 0.9")


def _uploads(servers, copy, source, case, given):
    """The gateway has an upload on disk before it answers, and Globus does not."""

    def upload(url, data):
        answered = seconds_of(partial(copy, source.as_uri(), url + "up"))
        durable = answered + seconds_of(partial(sync, data / "up"))
        assert (data / "up").stat().st_size == source.stat().st_size
        (data / "up").unlink()
        return given.mib / answered, given.mib / durable

    def bare_disk():
        seconds = seconds_of(partial(write_sample, source.with_name("bare"), given.mib))
        source.with_name("bare").unlink()
        return given.mib / seconds, given.mib / seconds

    found = interleaved(
        given.rounds, disk=bare_disk, **{kind: partial(upload, *server) for kind, server in servers.items()}
    )
    for who, part, what, target in (
        ("ours", 0, "rate", "at least 0.9"),
        ("ours", 1, "rate until on disk", ""),
        ("disk", 0, "a bare write and fsync", ""),
    ):
        above, below = ([one[part] for one in found[kind]] for kind in (who, "globus"))
        report(f"GridFTP upload, {case}: {what} / Globus's", above, below, "MiB/s", target=target)
