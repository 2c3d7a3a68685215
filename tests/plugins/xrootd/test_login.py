import shutil
import subprocess

import pytest
from pydantic import ValidationError
from srmgw_xrootd.options import XrootdOptions

from srmgw.contract import NotSupported, PermissionDenied
from srmgw.testing import get, open_backend, put
from tests.support.needs import need_program
from tests.support.pki import shared_pki
from tests.support.xrootd import Xrootd, start_cluster


def new_keytab(path):
    command = [need_program("xrdsssadmin"), "-k", "gateway", "-u", "anybody", "-g", "anygroup", "add", path]
    subprocess.run(command, input=b"y\n", check=True, capture_output=True)
    path.chmod(0o600)
    return path


def round_trip(options, directory):
    with open_backend("xrootd", options, directory) as backend:
        put(backend, "/file", b"a")
        return get(backend, "/file"), backend.checksum("/file", "adler32")


def test_a_keytab_logs_in_to_a_cluster(tmp_path, monkeypatch):
    # Set first, so that it is taken away again afterwards.
    monkeypatch.setenv("XrdSecSSSKT", "")
    monkeypatch.delenv("XrdSecSSSKT")
    lines = ["xrootd.seclib libXrdSec.so", "sec.protocol sss -s {directory}/keytab"]
    with start_cluster(1, lines=lines, files=[new_keytab(tmp_path / "keytab")]) as cluster:
        assert round_trip(cluster.new_mount(keytab="keytab"), tmp_path) == (b"a", "00620062")
        with pytest.raises(NotSupported, match="the same file"):
            round_trip(cluster.new_mount(keytab=new_keytab(tmp_path / "other")), tmp_path)
    stranger = Xrootd(*lines)
    new_keytab(stranger.directory / "keytab")
    with stranger, pytest.raises(PermissionDenied, match="refused the gateway's credential"):
        round_trip(stranger.new_mount(keytab="keytab"), tmp_path)


def test_each_mount_logs_in_with_its_own_proxy(tmp_path, monkeypatch):
    pki = shared_pki()
    monkeypatch.setenv("X509_CERT_DIR", str(pki.ca_dir))
    gsi = "-certdir:{directory}/certificates -cert:{directory}/hostcert.pem -key:{directory}/hostkey.pem"
    gsi += " -gridmap:{directory}/gridmap -gmapopt:2"
    server = Xrootd("xrootd.seclib libXrdSec.so", f"sec.protocol gsi {gsi}", files=[pki.host_cert, pki.host_key])
    shutil.copytree(pki.ca_dir, server.directory / "certificates")
    (server.directory / "gridmap").write_text(f'"{pki.dn("Gateway")}" gateway\n')

    def mount(name):
        options = server.new_mount(proxy=pki.proxy(name))
        return options | {"url": options["url"].replace("127.0.0.1", "localhost")}

    with server:
        assert round_trip(mount("Gateway"), tmp_path) == (b"a", "00620062")
        with pytest.raises(PermissionDenied, match="refused the gateway's credential"):
            round_trip(mount("Stranger"), tmp_path)


@pytest.mark.parametrize(
    ("name", "mode", "cause"), [("open", 0o644, "chmod 600"), ("a&b", 0o600, "cannot take"), ("", 0, "cannot read")]
)
def test_a_credential_that_the_library_would_ignore_is_refused(tmp_path, name, mode, cause):
    if name:
        (tmp_path / name).touch()
        (tmp_path / name).chmod(mode)
    with pytest.raises(ValidationError, match=cause):
        XrootdOptions(url="root://localhost//", keytab=tmp_path / name)
