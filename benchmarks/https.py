"""The HTTPS door beside XRootD's HTTP and nginx, with curl as the client."""

import os
import statistics
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

from benchmarks.calls import PING, Gateway, Wire, floor
from benchmarks.measuring import cpu_seconds, interleaved, report, seconds_of, sync, write_sample
from tests.support.daemons import Daemon
from tests.support.needs import need_program
from tests.support.pki import shared_pki
from tests.support.xrootd import Xrootd

NGINX = """
daemon off; master_process off; pid {home}/pid; error_log stderr; events {{}}
http {{
  access_log off; client_body_temp_path {home}/t; proxy_temp_path {home}/t; fastcgi_temp_path {home}/t;
  uwsgi_temp_path {home}/t; scgi_temp_path {home}/t;
  server {{ listen 127.0.0.1:{port} ssl; ssl_protocols TLSv1.2 TLSv1.3; root {home}/data;
           ssl_certificate {home}/host.pem; ssl_certificate_key {home}/host.pem; }}
}}
"""


class Nginx(Daemon):
    def __init__(self):
        super().__init__()
        (self.directory / "host.pem").write_bytes(shared_pki().host.pem())
        (self.directory / "nginx.conf").write_text(NGINX.format(home=self.directory, port=self.port))

    def start(self):
        self._launch([need_program("nginx"), "-e", "stderr", "-c", self.directory / "nginx.conf"], self.port)


def curl(*arguments, output=os.devnull):
    pki = shared_pki()
    identity = ("--capath", pki.ca_dir, "--cert", pki.proxy("alice"), "--key", pki.proxy("alice"))
    # One cipher for all, so that servers are compared and not their preferences.
    cipher = ("--tls13-ciphers", "TLS_AES_256_GCM_SHA384", "--http1.1")
    subprocess.run(["curl", "-q", "-sSf", "-o", output, *identity, *cipher, *arguments], check=True)


def at_once(jobs):
    with ThreadPoolExecutor(len(jobs)) as pool:
        list(pool.map(lambda arguments: curl(*arguments), jobs))


def transfers(scratch, given):
    pki = shared_pki()
    lines = ["xrd.protocol http:{port} libXrdHttp.so", "xrd.tls {directory}/hostcert.pem {directory}/hostkey.pem"]
    peer = Xrootd(*lines, f"xrd.tlsca certdir {pki.ca_dir}", files=[pki.host_cert, pki.host_key])
    with Gateway(scratch) as gateway, peer as xrootd, Nginx() as nginx:
        servers = {
            "ours": (gateway.url("/data/"), gateway.data, gateway.process.pid),
            "xrootd": (f"https://localhost:{xrootd.port}/", xrootd.data, xrootd.pid),
            "nginx": (f"https://localhost:{nginx.port}/", nginx.data, nginx.pid),
        }
        for streams in (1, 8):
            mib = given.mib // streams
            source = write_sample(scratch / f"source-{streams}", mib)
            for _, data, _ in servers.values():
                os.link(source, data / source.name)
            _downloads(servers, source.name, streams, given)
            _uploads(servers, source, streams, given)


def _downloads(servers, name, streams, given):
    def download(url, _, pid):
        before = cpu_seconds(pid)
        return given.mib / seconds_of(partial(at_once, [[url + name]] * streams)), cpu_seconds(pid) - before

    found = interleaved(given.rounds, **{kind: partial(download, *server) for kind, server in servers.items()})
    rate, cpu = ({kind: [one[part] for one in values] for kind, values in found.items()} for part in (0, 1))
    report(
        f"HTTPS download, {streams} at once: rate / XRootD's",
        rate["ours"],
        rate["xrootd"],
        "MiB/s",
        target="at least 0.9",
    )
    report(f"HTTPS download, {streams} at once: CPU / nginx's", cpu["ours"], cpu["nginx"], "s", target="at most 1.3")


def _uploads(servers, source, streams, given):
    def upload(url, data, _):
        targets = [data / f"up-{number}" for number in range(streams)]
        answered = seconds_of(partial(at_once, [["-T", source, url + target.name] for target in targets]))
        durable = answered + seconds_of(lambda: list(map(sync, targets)))
        for target in targets:
            assert target.stat().st_size == source.stat().st_size
            target.unlink()
        return given.mib / answered, given.mib / durable

    found = interleaved(given.rounds, **{kind: partial(upload, *servers[kind]) for kind in ("ours", "xrootd")})
    for part, what, target in ((0, "rate", "at least 0.9"), (1, "rate until on disk", "")):
        ours, theirs = ([one[part] for one in found[kind]] for kind in ("ours", "xrootd"))
        report(f"HTTPS upload, {streams} at once: {what} / XRootD's", ours, theirs, "MiB/s", target=target)


def ping_under_load(scratch, given):
    with Gateway(scratch) as gateway, floor("lean") as (_, bystander):
        source = write_sample(gateway.data / "source", given.mib // 2)

        def slow_pings(port, more):
            waits = []
            with closing(Wire(port)) as wire:
                while more(len(waits)):
                    waits.append(seconds_of(partial(wire.ask, PING)))
                    time.sleep(0.002)
            return statistics.quantiles(waits, n=100)[-1]

        def loaded(port):
            jobs = [[gateway.url("/data/source")]] * 4 + [["-T", source, gateway.url(f"/data/{n}")] for n in range(4)]
            with ThreadPoolExecutor(1) as pool:
                load = pool.submit(at_once, jobs)
                found = slow_pings(port, lambda _: not load.done())
                load.result()
                return found

        # The floor's process has nothing else to do, so what it suffers is the machine's share.
        for who, port, target in (("srmPing", gateway.ports["srm"], "at most 10"), ("an idle process", bystander, "")):
            idle = partial(slow_pings, port, lambda count: count < 1000)
            waits = interleaved(given.rounds, idle=idle, loaded=partial(loaded, port))
            what = f"{who}: 99th percentile during eight transfers / idle"
            report(what, waits["loaded"], waits["idle"], "ms", 1000, target)
