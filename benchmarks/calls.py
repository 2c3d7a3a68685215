"""What SRM calls cost."""

import socket
import ssl
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial

from benchmarks.measuring import cpu_of, interleaved, report, seconds_of
from srmgw.protocol.srm import codec
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm import types as t
from tests.support.gateway import RunningGateway
from tests.support.pki import shared_pki
from tests.support.ports import free_port, wait_for_port
from tests.support.srm import Srm, code, surl


class Gateway(RunningGateway):
    """As in production: without the tests' check of every answer."""

    module = "srmgw"


def post(request):
    body = codec.encode_request(request) if isinstance(request, m.Request) else request
    return b"POST /srm/managerv2 HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % len(body), body


PING = post(m.PingRequest())
LS = post(m.LsRequest(surls=[surl("/data/file")], num_of_levels=0, full_detailed_list=True))


@cache
def client_context(ca_dir, proxy):
    context = ssl.create_default_context(capath=ca_dir)
    context.load_cert_chain(proxy)
    return context


class Wire:
    """A GSI connection that does no more than it must, so that the server's share shows."""

    def __init__(self, port, credentials=None, *, nagle=False):
        pki = None if credentials else shared_pki()
        context = client_context(*(credentials or (pki.ca_dir, pki.proxy("alice"))))
        self._socket = context.wrap_socket(socket.create_connection(("127.0.0.1", port)), server_hostname="localhost")
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, not nagle)
        self._socket.send(b"0")
        self._file = self._socket.makefile("rb")
        self._nagle = nagle

    def ask(self, request):
        for part in request if self._nagle else [b"".join(request)]:
            self._socket.sendall(part)
        assert b" 200 " in self._file.readline()
        while (line := self._file.readline().lower()) != b"\r\n":
            if line.startswith(b"content-length"):
                length = int(line.partition(b":")[2])
        return self._file.read(length)

    def srm(self):
        return Srm(lambda body: self.ask(post(body)), None, None)

    def close(self):
        self._file.close()
        self._socket.close()


@contextmanager
def floor(kind):
    port = free_port()
    with subprocess.Popen(
        [sys.executable, "-m", "benchmarks.floor", kind, str(port), shared_pki().directory]
    ) as process:
        try:
            wait_for_port(port, process)
            yield process, port
        finally:
            process.kill()


def kept_alive(port, request, times, credentials=None):
    with closing(Wire(port, credentials)) as wire:
        for _ in range(times):
            wire.ask(request)


def connect_and_ping(port, times, **options):
    for _ in range(times):
        with closing(Wire(port, **options)) as wire:
            wire.ask(PING)


def against_the_floor(scratch, given):
    with ExitStack() as stack:
        gateway = stack.enter_context(Gateway(scratch))
        gateway.srm().store("/data/file")
        assert code(gateway.srm().stat("/data/file")) == "SUCCESS"
        servers = {kind: stack.enter_context(floor(kind)) for kind in ("web", "lean")}
        servers["ours"] = (gateway.process, gateway.ports["srm"])
        for what, work, times, target in [
            ("srmLs of one file, kept alive", partial(kept_alive, request=LS), 3000, "at most 3"),
            ("a new GSI connection and srmPing", connect_and_ping, 200, "at most 1.3"),
        ]:
            runs = {
                name: partial(cpu_of, process, partial(work, port, times=times))
                for name, (process, port) in servers.items()
            }
            cpu = interleaved(given.rounds, **runs)
            report(f"{what}: CPU / twisted.web floor", cpu["ours"], cpu["web"], "ms", 1000 / times, target)
            report(f"{what}: CPU / lean floor", cpu["ours"], cpu["lean"], "ms", 1000 / times)
        waits = [seconds_of(partial(connect_and_ping, gateway.ports["srm"], 1, nagle=True)) for _ in range(200)]
        usual, stalls = statistics.median(waits) * 1000, sum(wait > 0.04 for wait in waits)
        print(f"the same with Nagle on: median {usual:.1f} ms, {stalls} of 200 over 40 ms")


def bulk_requests(scratch, given):
    with Gateway(scratch) as gateway, closing(Wire(gateway.ports["srm"])) as wire:
        wanted = [t.GetFileRequest(source_surl=surl(f"/data/{number}")) for number in range(1000)]
        for number in range(1000):
            (gateway.data / str(number)).write_text("x")

        def cost(kind, size, times):
            request, answers = post(kind(file_requests=wanted[:size])), []
            cpu = cpu_of(gateway.process, lambda: answers.extend(wire.ask(request) for _ in range(times)))
            assert all(b"<returnStatus><statusCode>SRM_SUCCESS" in answer for answer in answers)
            wire.srm().release_files("/data")
            return cpu / size / times

        for what, kind in (("get", m.PrepareToGetRequest), ("bring-online", m.BringOnlineRequest)):
            cpu = interleaved(given.rounds, bulk=partial(cost, kind, 1000, 5), single=partial(cost, kind, 1, 300))
            report(
                f"a file in a 1,000-file {what}: CPU / a one-file request's",
                cpu["bulk"],
                cpu["single"],
                "ms",
                1000,
                "at most 0.2",
            )


def two_workers(scratch, given):
    pki, clients, times = shared_pki(), 8, 500
    credentials = (pki.ca_dir, pki.proxy("alice"))
    with ProcessPoolExecutor(clients) as pool, Gateway(scratch / "1") as one, Gateway(scratch / "2", workers=2) as two:

        def rate(gateway):
            started = time.perf_counter()
            for done in [pool.submit(kept_alive, gateway.ports["srm"], LS, times, credentials) for _ in range(clients)]:
                done.result()
            return clients * times / (time.perf_counter() - started)

        for gateway in (one, two):
            gateway.srm().store("/data/file")
        rates = interleaved(given.rounds, one=partial(rate, one), two=partial(rate, two))
        report("srmLs from eight clients: rate of two workers / one", rates["two"], rates["one"], "a second")
