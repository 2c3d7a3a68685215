"""One gateway with posix, S3, XRootD and SFTP mounts, driven by the real clients."""

import itertools
import random
import zlib

import pytest

from tests.support.gateway import RunningGateway
from tests.support.s3 import shared_moto
from tests.support.srm import code
from tests.support.sshd import Sshd
from tests.support.waiting import eventually
from tests.support.xrootd import Xrootd

MOUNTS = ("data", "s3", "xrootd", "sftp")
DATA = random.Random(4).randbytes(2_500_000)


@pytest.fixture(scope="module")
def servers():
    with Xrootd() as xrootd, Sshd() as sshd:
        yield {"s3": shared_moto(), "xrootd": xrootd, "sftp": sshd}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, servers):
    options = {name: server.new_mount() for name, server in servers.items()}
    mounts = {
        f"/{name}": {"backend": name, "options": its, "writers": ["atlas"], "timeout": 10}
        for name, its in options.items()
    }
    gateway = RunningGateway(tmp_path_factory.mktemp("together"), mounts=mounts)
    (gateway.data / "before").write_bytes(DATA)
    servers["s3"].client.put_object(Bucket=options["s3"]["bucket"], Key="before", Body=DATA)
    for name in ("xrootd", "sftp"):
        (servers[name].local(options[name]) / "before").write_bytes(DATA)
    with gateway:
        yield gateway


@pytest.mark.parametrize("mount", MOUNTS)
def test_the_same_scenario_on_each(gateway, tmp_path, mount):
    clients, base = gateway.clients(), gateway.surl(f"/{mount}")
    script = """
base, scratch = sys.argv[1:]
verified = context.transfer_parameters()
verified.set_checksum(gfal2.checksum_mode.both, "ADLER32", "")
context.filecopy(verified, f"{base}/before", f"file://{scratch}/before")
context.mkdir_rec(f"{base}/x/y", 0o755)
context.filecopy(verified, f"file://{scratch}/before", f"{base}/x/y/a%20b")
context.rename(f"{base}/x/y", f"{base}/x/z")
print(context.listdir(f"{base}/x/z"), context.stat(f"{base}/x/z/a%20b").st_size)
print(context.checksum(f"{base}/x/z/a%20b", "ADLER32"), context.bring_online(f"{base}/x/z/a%20b", 60, 60, False)[0])
"""
    said = clients.gfal_python(script, base, tmp_path).stdout
    assert said.splitlines() == [f"['a b'] {len(DATA)}", f"{zlib.adler32(DATA):08x} 1"]
    clients.arc("cp", tmp_path / "before", f"{base}/x/arc")
    clients.arc("cp", f"{base}/x/arc", tmp_path / "back")
    assert (tmp_path / "back").read_bytes() == DATA
    assert clients.arc("ls", f"{base}/x").stdout.split() == ["arc", "z"]
    clients.arc("rm", f"{base}/x/arc")
    clients.gfal("rm", "-r", f"{base}/x")
    assert "x" not in gateway.srm().names(f"/{mount}")


def test_srm_copy_between_every_pair(gateway):
    alice = gateway.srm()
    pairs = [
        (f"/{source}/before", f"/{target}/from-{source}") for source, target in itertools.product(MOUNTS, repeat=2)
    ]
    copy = alice.copy(*pairs)
    eventually(lambda: not code(alice.poll(copy)).startswith("REQUEST_"), timeout=120, pause=0.2)
    assert [one for one in alice.poll(copy).file_statuses if code(one) != "SUCCESS"] == []
    assert all(alice.fetch(target) == DATA for _, target in pairs)


@pytest.mark.parametrize("mount", ["xrootd", "sftp"])
def test_a_server_that_is_down_is_never_a_missing_file(gateway, servers, mount):
    alice = gateway.srm()
    with servers[mount].stopped():
        assert code(alice.ls(f"/{mount}/before")) == "INTERNAL_ERROR"
        assert alice.fetch("/data/before") == DATA
    eventually(lambda: code(alice.ls(f"/{mount}/before")) == "SUCCESS", pause=0.2)
