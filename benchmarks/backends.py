"""Files through the gateway's doors to each remote backend, beside that backend's library used directly."""

import filecmp
import os
from contextlib import ExitStack
from functools import partial

import paramiko
from boto3.s3.transfer import TransferConfig
from XRootD import client
from XRootD.client.flags import OpenFlags

from benchmarks.calls import Gateway
from benchmarks.gridftp import NOWHERE, WITH_GRIDFTP
from benchmarks.https import curl
from benchmarks.measuring import interleaved, report, seconds_of, sync, write_sample
from srmgw.process import reuse_chunk_memory
from tests.support.s3 import start_moto
from tests.support.sshd import Sshd
from tests.support.xrootd import Xrootd

MIB = 1 << 20


class Discard:
    def write(self, data):
        return len(data)


def s3_ways(stack, server, options, source):
    """Each library's ways to upload, and to download. An upload ends with the file on the server's disk."""
    s3, bucket = server.client, options["bucket"]
    tunings = [TransferConfig(), TransferConfig(multipart_chunksize=32 * MIB, max_concurrency=4)]

    def in_one_request():
        for _ in s3.get_object(Bucket=bucket, Key="direct")["Body"].iter_chunks(MIB):
            pass

    uploads = [partial(s3.upload_file, str(source), bucket, "direct", Config=tuning) for tuning in tunings]
    # moto reads the whole object for each range, so downloading in parts is far slower there.
    return uploads, [in_one_request]


def xrootd_ways(stack, server, options, source):
    url, size = f"{options['url']}/direct", source.stat().st_size

    def copy(origin, target):
        process = client.CopyProcess()
        process.add_job(origin, target, force=True)
        process.prepare()
        assert process.run()[0].ok

    def write():
        with client.File() as file, source.open("rb") as local:
            file.open(url, OpenFlags.DELETE)
            for offset in range(0, size, 8 * MIB):
                assert file.write(local.read(8 * MIB), offset)[0].ok
            file.sync()

    def read():
        with client.File() as file:
            file.open(url)
            assert sum(len(file.read(offset, 8 * MIB)[1]) for offset in range(0, size, 8 * MIB)) == size

    uploads = [write, lambda: (copy(str(source), url), sync(server.local(options) / "direct"))]
    return uploads, [read, partial(copy, url, os.devnull)]


def sftp_ways(stack, server, options, source):
    transport = stack.enter_context(paramiko.Transport(("127.0.0.1", server.port), 16 * MIB, 256 << 10))
    transport.get_security_options().ciphers = ["aes128-gcm@openssh.com"]
    transport.connect(username=options["user"], pkey=paramiko.PKey.from_path(server.key_file))
    sftp, path = paramiko.SFTPClient.from_transport(transport), f"{options['root']}/direct"
    downloads = [partial(sftp.getfo, path, Discard(), max_concurrent_prefetch_requests=most) for most in (None, 256)]
    return [lambda: (sftp.put(str(source), path), sync(path))], downloads


BACKENDS = {"s3": (start_moto, s3_ways), "xrootd": (Xrootd, xrootd_ways), "sftp": (Sshd, sftp_ways)}


def mounted(stack, scratch, name):
    server = stack.enter_context(BACKENDS[name][0]())
    options = server.new_mount()
    mounts = {"/remote": {"backend": name, "options": options, "writers": ["atlas"], "timeout": 300}}
    return server, options, stack.enter_context(Gateway(scratch / name, mounts=mounts, **WITH_GRIDFTP))


def throughput(scratch, given):
    # Otherwise the libraries' speed depends threefold on what this process has allocated before.
    reuse_chunk_memory(below=32 * MIB)
    mib = given.mib
    source = write_sample(scratch / "source", mib)
    for name, (_, ways) in BACKENDS.items():
        with ExitStack() as stack:
            server, options, gateway = mounted(stack, scratch, name)
            https, gsiftp = gateway.url("/remote/file"), gateway.gsiftp("/remote/file")
            copy = partial(gateway.clients().globus_url_copy, timeout=3600)
            uploads = {"HTTPS": partial(curl, "-T", source, https), "GridFTP": partial(copy, source.as_uri(), gsiftp)}
            downloads = {"HTTPS": partial(curl, https), "GridFTP": partial(copy, gsiftp, NOWHERE)}
            direct_uploads, direct_downloads = ways(stack, server, options, source)
            _compare(f"{name} upload", uploads, direct_uploads, mib, given.rounds)
            _compare(f"{name} download", downloads, direct_downloads, mib, given.rounds)


def _compare(what, doors, direct, mib, rounds):
    ceilings = []

    def rate(way):
        before = _cpu_of_ended_children()
        seconds = seconds_of(way)
        if way is doors["HTTPS"]:
            # curl has one thread, so no server could have been faster than this.
            ceilings.append(mib / (_cpu_of_ended_children() - before))
        return mib / seconds

    ways = doors | {f"direct {number}": way for number, way in enumerate(direct)}
    rates = interleaved(rounds, **{name: partial(rate, way) for name, way in ways.items()})
    best = max((rates[name] for name in rates.keys() - doors.keys()), key=sum)
    for door in doors:
        report(f"{what}: rate through the {door} door / direct", rates[door], best, "MiB/s", target="at least 0.7")
    report(f"{what}: the most that curl's own CPU allows / direct", ceilings[-rounds:], best, "MiB/s")


def _cpu_of_ended_children():
    times = os.times()
    return times.children_user + times.children_system


def memory(scratch, given):
    source = write_sample(scratch / "source", 2048)
    for name in BACKENDS:
        with ExitStack() as stack:
            gateway = mounted(stack, scratch, name)[2]
            curl("-T", source, gateway.url("/remote/file"))
            curl(gateway.url("/remote/file"), output=scratch / "back")
            assert filecmp.cmp(source, scratch / "back", shallow=False)
            print(
                f"{name}: 2 GiB up and down intact, peak {gateway.peak_memory() / 1e6:.0f} MB; target under 300",
                flush=True,
            )
