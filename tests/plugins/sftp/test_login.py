import subprocess
import traceback

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from pydantic import ValidationError
from srmgw_sftp.keys import trusted_keys
from srmgw_sftp.options import SftpOptions

from srmgw.contract import PermissionDenied, Unavailable
from srmgw.testing import open_backend
from tests.support.needs import need_program
from tests.support.sshd import Sshd, write_key

SECRET = "hunter2-" + "do-not-tell"


def reach(options, directory, **changes):
    with open_backend("sftp", options | changes, directory) as backend:
        return backend.stat("/").is_dir


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no host key"),
        ("127.0.0.1 {ed25519}", "no host key"),
        ("[127.0.0.1]:{port} {stranger}", r"SHA256:\S+ is not the one in known_hosts"),
        ("[127.0.0.1]:{port} {ed25519}\n@revoked * {ed25519}", "no host key"),
        ("[127.0.0.1]:{port} ssh-rsa AAAA", "no host key of a type"),
    ],
)
def test_an_unknown_host_never_sees_a_login(server, options, tmp_path, text, cause):
    stranger = write_key(tmp_path / "stranger")
    (tmp_path / "hosts").write_text(text.format(port=server.port, stranger=stranger, **server.host_keys))
    logins = server.log().count("Accepted")
    with pytest.raises(Unavailable, match=cause):
        reach(options, tmp_path, known_hosts="hosts")
    assert server.log().count("Accepted") == logins


@pytest.mark.parametrize("kind", ["ed25519", "ecdsa"])
def test_any_of_the_servers_keys_will_do_also_hashed(server, options, tmp_path, kind):
    (tmp_path / "hosts").write_text(f"[127.0.0.1]:{server.port} {server.host_keys[kind]}\n")
    subprocess.run([need_program("ssh-keygen"), "-H", "-f", tmp_path / "hosts"], check=True, capture_output=True)
    assert "127.0.0.1" not in (tmp_path / "hosts").read_text()
    assert reach(options, tmp_path, known_hosts="hosts")


def test_a_corrected_known_hosts_needs_no_restart(server, options, tmp_path):
    (tmp_path / "hosts").touch()
    with open_backend("sftp", options | {"known_hosts": "hosts"}, tmp_path) as backend:
        with pytest.raises(Unavailable):
            backend.stat("/")
        (tmp_path / "hosts").write_text(server.known_hosts.read_text())
        assert backend.stat("/").is_dir


@pytest.mark.parametrize(
    ("hosts", "trusted"),
    [
        ("a.example.org", True),
        ("other,A.Example.org", True),
        ("?.example.*", True),
        ("*.example.org,!a.*", False),
        ("!b.example.org", False),
        ("aXexample.org", False),
        ("[a.example.org]:2222", False),
        ("#a.example.org", False),
        ("@cert-authority a.example.org", False),
        ("|1|broken", False),
    ],
)
def test_known_hosts_patterns(hosts, trusted):
    found = trusted_keys(f"\nnonsense\n{hosts} ssh-ed25519 a2V5 comment\n", "a.example.org", 22)
    assert found == ({b"key": "ssh-ed25519"} if trusted else {})


@pytest.mark.parametrize(
    "make_key",
    [lambda: None, lambda: ec.generate_private_key(ec.SECP256R1()), lambda: rsa.generate_private_key(65537, 2048)],
    ids=["ed25519", "ecdsa", "rsa"],
)
def test_a_locked_key_logs_in(server, options, tmp_path, make_key):
    server.authorize(write_key(tmp_path / "key", make_key(), SECRET))
    (tmp_path / "phrase").write_text(SECRET + "\n")
    assert reach(options, tmp_path, key_file="key", key_passphrase={"file": "phrase"})


def test_an_rsa_host_key_is_checked(tmp_path):
    server = Sshd("HostKey {directory}/rsa")
    public = write_key(server.directory / "rsa", rsa.generate_private_key(65537, 2048))
    server.known_hosts.write_text(f"[127.0.0.1]:{server.port} {public}\n")
    with server:
        assert reach(server.new_mount(), tmp_path)


def test_a_refused_login_tells_no_secret(options, tmp_path, caplog):
    caplog.set_level("DEBUG")
    write_key(tmp_path / "key", passphrase=SECRET)
    with pytest.raises(PermissionDenied, match="refused the gateway's login") as raised:
        reach(options, tmp_path, key_file="key", key_passphrase=SECRET, password=SECRET)
    assert SECRET not in "".join(traceback.format_exception(raised.value)) + caplog.text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"key_file": None}, "give key_file or password"),
        ({"key_file": "absent"}, "cannot read"),
        ({"key_file": "text"}, "no Ed25519"),
        ({"key_file": "locked"}, "key_passphrase"),
        ({"key_file": "locked", "key_passphrase": SECRET + "x"}, "key_passphrase"),
        ({"known_hosts": "absent"}, "cannot read"),
        ({"host": f"user:{SECRET}@host"}, "host"),
    ],
)
def test_bad_options_are_named_without_their_secrets(options, tmp_path, changes, cause):
    write_key(tmp_path / "locked", passphrase=SECRET)
    (tmp_path / "text").write_text(SECRET)
    with pytest.raises(ValidationError, match=cause) as raised:
        SftpOptions.model_validate(options | changes, context={"base_dir": tmp_path})
    assert SECRET not in str(raised.value)
