"""globus-url-copy, gfal2 and ARC with their stock settings, against `srmgw serve`."""

import random
import re
import signal
import subprocess
import zlib
from urllib.parse import quote

import pytest

from srmgw.protocol.security.certificates import dn_of
from tests.support.gateway import RunningGateway
from tests.support.globus import GlobusServer
from tests.support.gridftp import need_ipv6, serving_gridftp
from tests.support.needs import need_program
from tests.support.pki import shared_pki
from tests.support.s3 import shared_moto
from tests.support.srm import code
from tests.support.waiting import eventually

DATA = random.Random(3).randbytes(3_000_000)
AWKWARD = ["a b", "a#b", "a+b", "a%b", "a%20b", "a?b", "é"]
LOOPBACK = {"allow_networks": ["127.0.0.0/8"]}

on_both_mounts = pytest.mark.parametrize("mount", ["/data", "/s3"])


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    s3 = {"backend": "s3", "options": shared_moto().new_mount(), "writers": ["atlas"]}
    doors = ("srm", "https", "gridftp")
    with RunningGateway(tmp_path_factory.mktemp("gateway"), doors=doors, mounts={"/s3": s3}, copy=LOOPBACK) as gateway:
        yield gateway


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    """It has no HTTPS door, so its TURLs are gsiftp whatever the client prefers."""
    with RunningGateway(tmp_path_factory.mktemp("second"), doors=("srm", "gridftp"), copy=LOOPBACK) as gateway:
        yield gateway


@pytest.fixture(scope="module")
def clients(gateway):
    return gateway.clients()


@pytest.fixture
def source(tmp_path):
    (tmp_path / "source").write_bytes(DATA)
    return tmp_path / "source"


@pytest.fixture
def back(tmp_path):
    return tmp_path / "back"


@pytest.mark.parametrize(
    ("mount", "options"),
    [
        *((mount, options) for mount in ("/data", "/s3") for options in ("", "-p 4")),
        *(("/data", one) for one in ("-dcpriv", "-p 3 -dcpriv", "-nodcau -dp -verify-checksum", "-stripe")),
    ],
)
def test_globus_url_copy_up_and_down(gateway, clients, source, back, mount, options):
    url = gateway.gsiftp(f"{mount}/guc{quote(options)}")
    clients.globus_url_copy(*options.split(), source.as_uri(), url)
    clients.globus_url_copy(*options.split(), url, back.as_uri())
    assert back.read_bytes() == DATA
    assert gateway.srm().stat(f"{mount}/guc{options}").checksum_value == f"{zlib.adler32(DATA):08x}"


@pytest.mark.parametrize("options", [[], ["-p", "2"]])
def test_globus_url_copy_takes_a_range(gateway, clients, back, options):
    (gateway.data / "range").write_bytes(DATA)
    clients.globus_url_copy(*options, "-off", 10, "-len", 2_000_000, gateway.gsiftp("/data/range"), back.as_uri())
    assert back.read_bytes()[10:] == DATA[10:2_000_010]


def test_a_tree_over_cached_channels(gateway, clients, tmp_path, back):
    files = {f"d/{name}": name.encode() for name in ("a b", "a+b", "c")} | {"empty": b"", "large": DATA}
    (tmp_path / "tree/d").mkdir(parents=True)
    for name, data in files.items():
        (tmp_path / "tree" / name).write_bytes(data)
    options = ("-p", 3, "-r", "-cd")
    clients.globus_url_copy(*options, f"file://{tmp_path}/tree/", gateway.gsiftp("/data/tree/one/"))
    clients.globus_url_copy(*options, "-pp", gateway.gsiftp("/data/tree/one/"), gateway.gsiftp("/data/tree/two/"))
    clients.globus_url_copy(*options, gateway.gsiftp("/data/tree/two/"), f"file://{back}/")
    assert {str(path.relative_to(back)): path.read_bytes() for path in back.rglob("*") if path.is_file()} == files


@pytest.mark.parametrize("options", [[], ["-p", "4"]])
def test_third_party_copies_with_globus_server(gateway, clients, options):
    (gateway.data / "out").write_bytes(DATA)
    with GlobusServer() as globus:
        clients.globus_url_copy(*options, gateway.gsiftp("/data/out"), globus.url("a"))
        clients.globus_url_copy(*options, globus.url("a"), gateway.gsiftp(f"/s3/in{len(options)}"))
    assert gateway.srm().fetch(f"/s3/in{len(options)}") == DATA


@on_both_mounts
def test_gfal_copies_and_cats_a_surl(gateway, clients, source, back, mount):
    surl, logged = gateway.surl(f"{mount}/gfal"), len(gateway.log)
    clients.gfal("copy", "-K", "ADLER32", source.as_uri(), surl)
    clients.gfal("copy", "-K", "ADLER32", surl, back.as_uri())
    assert back.read_bytes() == clients.gfal("cat", "-b", surl, text=False).stdout == DATA
    assert len(re.findall(r"door=gridftp .* result=226 .* request=", gateway.log[logged:])) == 3


def test_gfal_keeps_awkward_names(gateway, clients, source, back):
    (gateway.data / "names").mkdir()
    script = """
source, back, *urls = sys.argv[1:]
terms = context.transfer_parameters()
terms.overwrite = True
terms.set_checksum(gfal2.checksum_mode.both, "ADLER32", "")
for url in urls:
    context.filecopy(terms, source, url)
    context.filecopy(terms, url, back)
"""
    source.write_bytes(b"short")
    surls = [gateway.surl(f"/data/names/{quote(name)}") for name in AWKWARD]
    plain = [gateway.gsiftp(f"/data/names/plain{quote(name)}") for name in AWKWARD]
    clients.gfal_python(script, source.as_uri(), back.as_uri(), *surls, *plain)
    stored = {path.name: path.read_bytes() for path in (gateway.data / "names").iterdir()}
    assert stored == {prefix + name: b"short" for name in AWKWARD for prefix in ("", "plain")}


def read_a_part(clients, url):
    """On a busy machine gfal2 crashes in about one such read in ten, with Globus's own server too."""
    for _ in range(8):
        done = clients.gfal_python('print(context.open(sys.argv[1], "r").pread(3, 4))', url, check=False)
        if done.returncode != -signal.SIGSEGV:
            break
    assert done.returncode == 0, done.stderr
    return done


def test_gfal_on_the_namespace_gets_the_right_errno(gateway, clients):
    (gateway.data / "space").mkdir()
    (gateway.data / "space/f").write_bytes(b"0123456789")
    top = gateway.gsiftp("/data/space")
    changes = """
top = sys.argv[1]
context.mkdir_rec(top + "/a/b", 0o755)
context.chmod(top + "/a", 0o750)
context.rename(top + "/f", top + "/a/g")
print(sorted(context.listdir(top + "/a")), oct(context.stat(top + "/a").st_mode), context.stat(top + "/a/g").st_size)
"""
    errors = """
import errno
top = sys.argv[1]
def outcome(call, *arguments):
    try:
        call(*arguments)
    except gfal2.GError as error:
        return errno.errorcode[error.code]
print(outcome(context.stat, top + "/f"), outcome(context.mkdir, top + "/a", 0o755), outcome(context.rmdir, top + "/a"))
print(outcome(context.unlink, top + "/a"), outcome(context.unlink, top + "/a/g"), outcome(context.rmdir, top + "/a/b"))
"""
    runs = [clients.gfal_python(changes, top), read_a_part(clients, f"{top}/a/g"), clients.gfal_python(errors, top)]
    assert "".join(run.stdout for run in runs).splitlines() == [
        "['b', 'g'] 0o40750 10",
        "3456",
        "ENOENT EEXIST ECOMM",  # gfal2 has no phrase for a directory that is not empty
        "EISDIR None None",
    ]


def test_gfal_copies_from_gateway_to_gateway(gateway, second, clients):
    (gateway.data / "far").write_bytes(DATA)
    for source, target in [
        (gateway.surl("/data/far"), second.surl("/data/one")),
        (second.surl("/data/one"), gateway.surl("/s3/two")),
        (gateway.gsiftp("/s3/two"), second.gsiftp("/data/three")),
    ]:
        assert "3rd push" in clients.gfal("copy", "-v", "-K", "ADLER32", source, target).stdout
    assert (second.data / "three").read_bytes() == DATA


@on_both_mounts
def test_arc_on_plain_paths(gateway, clients, source, back, mount):
    url = gateway.gsiftp(f"{mount}/arc/file")
    clients.arc("cp", source, url)
    clients.arc("cp", url, back)
    assert back.read_bytes() == DATA
    assert f"file {len(DATA)}" in clients.arc("ls", "-l", gateway.gsiftp(f"{mount}/arc")).stdout
    clients.arc("rm", url)
    assert code(gateway.srm().stat(f"{mount}/arc/file")) == "INVALID_PATH"


def test_arc_on_surls(second, clients, source, back):
    surl = second.surl("/data/arc é+")
    clients.arc("cp", source, surl)
    clients.arc("cp", surl, back)
    assert back.read_bytes() == (second.data / "arc é+").read_bytes() == DATA


@pytest.mark.parametrize("command", [["globus-url-copy"], ["globus-url-copy", "-p", "2"]])
def test_a_client_that_is_killed_leaves_no_file(gateway, clients, command):
    """It reads a pipe, so it cannot announce a size."""
    name, logged = f"killed{len(command)}", len(gateway.log)
    command = [need_program(command[0]), *command[1:], "-", gateway.gsiftp(f"/data/{name}")]
    with subprocess.Popen(command, env=clients.env, stdin=subprocess.PIPE) as client:
        client.stdin.write(DATA * 10)
        client.kill()
    eventually(lambda: f"op=STOR path=/data/{name} result=426" in gateway.log[logged:])
    assert not (gateway.data / name).exists()


def test_ipv6(clients, site, source, back):
    need_ipv6()
    with serving_gridftp(site.gateway, "::1") as door:
        url = f"gsiftp://[::1]:{door.port}/data/"
        options = ("-ipv6", "-s", dn_of(shared_pki().host.certificate.subject))
        clients.globus_url_copy(*options, source.as_uri(), url + "a")
        clients.globus_url_copy(*options, "-p", 2, url + "a", url + "b")
        clients.globus_url_copy(*options, "-p", 2, url + "b", back.as_uri())
    assert back.read_bytes() == DATA


def test_a_file_on_tape_says_so_at_once(gateway, clients, back):
    options, s3 = gateway.settings["mounts"]["/s3"]["options"], shared_moto().client
    s3.put_object(Bucket=options["bucket"], Key="cold", Body=b"cold", StorageClass="GLACIER")
    refused = clients.globus_url_copy(gateway.gsiftp("/s3/cold"), back.as_uri(), check=False)
    assert refused.returncode
    assert "550 Not online" in refused.stderr
