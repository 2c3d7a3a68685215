"""davix, gfal2 and curl against running gateways, with Debian's xrootd as a stranger at the far end."""

import random
import re
import zlib

import pytest

from tests.support.gateway import RunningGateway
from tests.support.issuer import Issuer
from tests.support.pki import shared_pki
from tests.support.waiting import eventually
from tests.support.xrootd import Xrootd

CONTENT = random.Random(0).randbytes(2_200_000)
ADLER32 = f"{zlib.adler32(CONTENT):08x}"
LOOPBACK = {"allow_networks": ["127.0.0.0/8"]}

issuer = Issuer()


@pytest.fixture(scope="module")
def near(tmp_path_factory):
    directory = tmp_path_factory.mktemp("near")
    issuers = [issuer.settings(directory, prefix="/data", user="robot", groups=["atlas"])]
    with RunningGateway(directory, security={"issuers": issuers}, copy=LOOPBACK) as gateway:
        (gateway.data / "source").write_bytes(CONTENT)
        yield gateway
    assert "srmgw1-" not in gateway.log
    assert "eyJ" not in gateway.log


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    with RunningGateway(tmp_path_factory.mktemp("far"), copy=LOOPBACK) as gateway:
        yield gateway


@pytest.fixture(scope="module")
def xrootd():
    pki = shared_pki()
    lines = ["xrd.protocol http:{port} libXrdHttp.so", "xrd.tls {directory}/hostcert.pem {directory}/hostkey.pem"]
    lines += [f"xrd.tlsca certdir {pki.ca_dir}", "http.exthandler xrdtpc libXrdHttpTPC.so"]
    with Xrootd(*lines, files=[pki.host_cert, pki.host_key]) as server:
        yield server


@pytest.mark.parametrize("credential", ["proxy", "token"])
def test_davix_lists_uploads_moves_and_deletes(near, tmp_path, credential):
    clients, top = near.clients(), near.url(f"/data/{credential}")
    bearer = f"Authorization: Bearer {issuer.token('storage.read:/token storage.modify:/token')}"
    identity = ("-E", clients.proxy) if credential == "proxy" else ("-H", bearer)

    def davix(verb, *arguments):
        # davix-mv exits with 255 whatever the server answers.
        done = clients.run(f"davix-{verb}", "--capath", clients.ca_dir, *identity, *arguments, check=verb != "mv")
        assert "Error" not in done.stderr
        return done.stdout

    davix("mkdir", top)
    davix("put", near.data / "source", f"{top}/a%20b")
    davix("mv", f"{top}/a%20b", f"{top}/c")
    (line,) = davix("ls", "-l", top).splitlines()
    assert (line.split()[2], line.split()[-1]) == (str(len(CONTENT)), "c")
    davix("get", f"{top}/c", tmp_path / "back")
    assert (tmp_path / "back").read_bytes() == CONTENT
    davix("rm", f"{top}/c")
    assert not list((near.data / credential).iterdir())


def test_gfal2_uses_webdav(near):
    script = """
import errno
top, source = sys.argv[1:]
parameters = context.transfer_parameters()
parameters.create_parent = True
parameters.set_checksum(gfal2.checksum_mode.both, "ADLER32", "")
context.filecopy(parameters, "file://" + source, top + "/d/e/a%20b")
context.rename(top + "/d/e/a%20b", top + "/d/f")
print(sorted(context.listdir(top + "/d")), end=" ")
print(context.stat(top + "/d/f").st_size, context.checksum(top + "/d/f", "ADLER32"))
print(context.open(top + "/d/f", "r").pread_bytes(1000000, 4).hex())
try:
    context.rmdir(top + "/d")
except gfal2.GError as error:
    print(errno.errorcode[error.code])
context.unlink(top + "/d/f")
context.rmdir(top + "/d/e")
"""
    printed = near.clients().gfal_python(script, near.url("/data/gfal"), near.data / "source").stdout
    assert printed.splitlines() == [f"['e', 'f'] {len(CONTENT)} {ADLER32}", CONTENT[1000000:1000004].hex(), "EEXIST"]
    assert not list((near.data / "gfal/d").iterdir())


def third_party(gateway, mode, source, target):
    options = ("--copy-mode", mode, "-K", "ADLER32", "-v")
    assert f"3rd {mode}" in gateway.clients().gfal("copy", *options, source, target).stdout


@pytest.mark.parametrize("mode", ["pull", "push"])
def test_gfal_copy_between_gateways(near, far, mode):
    third_party(near, mode, near.url("/data/source"), far.url(f"/data/{mode}"))
    assert (far.data / mode).read_bytes() == CONTENT
    active, path = (far, f"/data/{mode}") if mode == "pull" else (near, "/data/source")
    assert eventually(lambda: f"op=COPY path={path} result=202 user=alice" in active.log)


@pytest.mark.parametrize("mode", ["pull", "push"])
def test_gfal_copy_between_surls_is_a_copy_between_turls(near, far, mode):
    third_party(near, mode, near.surl("/data/source"), far.surl(f"/data/srm-{mode}"))
    assert (far.data / f"srm-{mode}").read_bytes() == CONTENT
    active = far if mode == "pull" else near
    assert eventually(lambda: re.search(r"op=COPY path=/data/\S+ result=202 user=alice dn=.* request=", active.log))


def test_copies_to_and_from_xrootd(near, xrootd):
    stranger = f"https://localhost:{xrootd.port}/copied"
    third_party(near, "push", near.url("/data/source"), stranger)
    assert (xrootd.data / "copied").read_bytes() == CONTENT
    pull = near.clients().curl("-X", "COPY", "-H", f"Source: {stranger}", near.url("/data/returned"))
    assert pull.stdout.endswith("success: Created\n")
    assert (near.data / "returned").read_bytes() == CONTENT


@pytest.mark.parametrize(("header", "name"), [("Source", "source"), ("Destination", "from-xrootd")])
def test_xrootd_copies_from_and_to_the_gateway_with_a_token(near, xrootd, header, name):
    clients, stranger = near.clients(), f"https://localhost:{xrootd.port}/active-{header}"
    if header == "Destination":
        clients.curl("-T", near.data / "source", stranger)
    token = f"TransferHeaderAuthorization: Bearer {issuer.token('storage.read:/ storage.create:/')}"
    copy = clients.curl("-X", "COPY", "-H", f"{header}: {near.url(f'/data/{name}')}", "-H", token, stranger)
    assert "success: Created" in copy.stdout
    assert (xrootd.data / f"active-{header}").read_bytes() == (near.data / name).read_bytes() == CONTENT
