import json
import random
import zlib

import pytest

from tests.support.gateway import RunningGateway

AWKWARD = ["a b", "a#b", "a+b", "a%b", "a%20b", "a?b", "é"]


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    space = {"description": "DISK", "mount": "/data", "size": "1 MB"}
    production = {"fqan": "/atlas/Role=production", "user": "atlasprd", "groups": ["atlas"]}
    gateway = RunningGateway(tmp_path_factory.mktemp("gfal"), spaces=[space])
    gateway.configure(users=[production, *gateway.settings["users"]])
    with gateway:
        yield gateway


@pytest.fixture
def gfal(gateway):
    return gateway.clients().gfal


def test_the_everyday_commands(gateway, gfal, tmp_path):
    data = random.Random(1).randbytes(3_000_000)
    (tmp_path / "up").write_bytes(data)
    first, second = gateway.surl("/data/x/y/first"), gateway.surl("/data/x/second")
    gfal("mkdir", "-p", gateway.surl("/data/x/y"))
    gfal("copy", "-K", "ADLER32", tmp_path / "up", first)
    assert (gateway.data / "x/y/first").read_bytes() == data
    assert gfal("ls", "-l", gateway.surl("/data/x/y")).stdout.split()[4::4] == ["3000000", "first"]
    assert "regular file" in gfal("stat", first).stdout
    assert gfal("sum", first, "ADLER32").stdout.split()[-1] == f"{zlib.adler32(data):08x}"
    assert gfal("copy", tmp_path / "up", first, check=False).returncode == 17
    gfal("copy", "-f", tmp_path / "up", first)
    gfal("rename", first, second)
    assert "READY" in gfal("bringonline", "--polling-timeout", 30, second).stdout
    gfal("copy", "-K", "ADLER32", second, tmp_path / "down")
    assert (tmp_path / "down").read_bytes() == data
    gfal("rm", "-r", gateway.surl("/data/x"))
    assert not (gateway.data / "x").exists()
    assert gfal("stat", second, check=False).returncode == 2


def test_gfal2_and_arc_agree_on_awkward_names(gateway, tmp_path):
    clients = gateway.clients()
    script = """
import os, urllib.parse
base, scratch, names = sys.argv[1], sys.argv[2], sys.argv[3:]
context.mkdir(base, 0o755)
for index, name in enumerate(names):
    with open(f"{scratch}/up", "w") as file:
        file.write(name)
    url = f"{base}/{urllib.parse.quote(name)}"
    context.filecopy(f"file://{scratch}/up", url)
    context.filecopy(url, f"file://{scratch}/down{index}")
print("\\n".join(context.listdir(base)))
"""
    listed = clients.gfal_python(script, gateway.surl("/data/names"), tmp_path, *AWKWARD).stdout
    assert {path.name: path.read_text() for path in (gateway.data / "names").iterdir()} == {n: n for n in AWKWARD}
    assert [(tmp_path / f"down{index}").read_text() for index in range(len(AWKWARD))] == AWKWARD
    assert listed.splitlines() == clients.arc("ls", gateway.surl("/data/names")).stdout.splitlines() == sorted(AWKWARD)


def test_a_listing_past_the_limit_comes_in_pages(gateway):
    (gateway.data / "many").mkdir()
    names = [f"{number:05}" for number in range(10_500)]
    for name in names:
        (gateway.data / "many" / name).touch()
    assert gateway.clients().gfal("ls", gateway.surl("/data/many")).stdout.split() == names


def test_a_large_existing_file_is_summed_through_its_turl(gateway, gfal):
    with (gateway.data / "sparse").open("wb") as file:
        file.truncate(300 << 20)
    expected = ((300 << 20) % 65521) << 16 | 1
    assert gfal("sum", gateway.surl("/data/sparse"), "ADLER32").stdout.split()[-1] == f"{expected:08x}"


def test_chmod(gateway, gfal, tmp_path):
    gateway.srm().store("/data/private")
    script = """
for mode in (0o077, 0o166, 0o255, 0o344, 0o433, 0o522, 0o711):
    context.chmod(sys.argv[1], mode)
    assert gfal2.creat_context().stat(sys.argv[1]).st_mode & 0o777 == mode, oct(mode)
"""
    gateway.clients().gfal_python(script, gateway.surl("/data/private"))
    gfal("chmod", "0600", gateway.surl("/data/private"))
    assert "0600/-rw-------" in gfal("stat", gateway.surl("/data/private")).stdout
    refused = gateway.clients("bob").gfal("copy", gateway.surl("/data/private"), tmp_path / "down", check=False)
    assert "SRM_AUTHORIZATION_FAILURE" in refused.stdout + refused.stderr


def test_a_voms_role_maps_to_a_user_who_fills_a_space(gateway, tmp_path):
    (tmp_path / "up").write_bytes(b"x" * 1000)
    gfal = gateway.clients(gateway.pki.voms_proxy("stranger", ["/atlas/Role=production", "/atlas"])).gfal
    gfal("copy", "-S", "DISK", tmp_path / "up", gateway.surl("/data/in-space"))
    assert gateway.srm().stat("/data/in-space").owner_permission.user_id == "atlasprd"
    (space,) = json.loads(gfal("xattr", gateway.surl("/data"), "spacetoken.description?DISK").stdout)
    assert (space["totalsize"], space["unusedsize"]) == (1_000_000, 999_000)


def test_an_attribute_that_cannot_be_verified_grants_nothing(gateway):
    forger = gateway.pki.ca.host(["other.example.org"])
    proxy = gateway.pki.voms_proxy("stranger", ["/atlas/Role=production"], server=forger)
    refused = gateway.clients(proxy).gfal("ls", gateway.surl("/data"), check=False)
    assert "SRM_AUTHORIZATION_FAILURE" in refused.stderr
    assert "CN=stranger is not mapped" in refused.stderr
