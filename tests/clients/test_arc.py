import random
import zlib

import pytest

from tests.support.gateway import RunningGateway


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with RunningGateway(tmp_path_factory.mktemp("arc")) as gateway:
        yield gateway


@pytest.mark.parametrize(
    ("spelt", "name", "size"), [("plain", "plain", 3_000_000), ("a b+é", "a b+é", 1), ("empty", "empty", 0)]
)
def test_copy_list_and_remove(gateway, tmp_path, spelt, name, size):
    arc = gateway.clients(gateway.pki.proxy("alice", depth=2)).arc
    data = random.Random(2).randbytes(size)
    (tmp_path / "up").write_bytes(data)
    surl = gateway.surl(f"/data/made/on/demand/{spelt}")
    arc("cp", tmp_path / "up", surl)
    assert (gateway.data / "made/on/demand" / name).read_bytes() == data
    assert f"adler32:{zlib.adler32(data):08x}" in arc("ls", "-l", gateway.surl("/data/made/on/demand")).stdout
    arc("cp", surl, tmp_path / "down")
    assert (tmp_path / "down").read_bytes() == data
    arc("rm", surl)
    assert not (gateway.data / "made/on/demand" / name).exists()
