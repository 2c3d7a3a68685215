"""Login, limits and the namespace, command by command."""

import hashlib
import logging
import socket
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from srmgw.contract import PermissionDenied, Unavailable
from srmgw.core.paths import is_speakable
from srmgw.core.turls import TURL_PREFIX
from tests.support.gridftp import loopback_network, need_ipv6, read_all
from tests.support.pki import Pki, shared_pki
from tests.support.site import ticket
from tests.support.srm import codes
from tests.support.waiting import eventually

NAMES = ["a b", " a ", "a#b", "a%20b", "a?b", "é", 'a"b', "a; b=c;", "-l", "226 done"]


def turl_path(response):
    return TURL_PREFIX + ticket(response.file_statuses[0].transfer_url)


def test_nothing_works_before_the_login(connect):
    ftp = connect(None)
    commands = ["USER anonymous", "SIZE /data", "PASV", "ADAT AAAA", "AUTH TLS", "ENC AAAA", "FEAT"]
    assert list(map(ftp.code, commands)) == [530, 530, 530, 503, 504, 530, 211]
    ftp.authenticate(loopback_network().trust, "localhost", shared_pki().proxy("alice").read_bytes())
    commands = ["MLST /data", "PASS x", "USER root", "PASS x", "AUTH GSSAPI"]
    assert list(map(ftp.code, commands)) == [530, 503, 331, 230, 534]
    assert "alice" in ftp.do("STAT")


def test_an_unprotected_command_is_not_carried_out(ftp, site):
    ftp.link.send(b"MKD /data/injected\r\n")
    assert ftp.reply().code == 533
    assert not (site.data / "injected").exists()


def test_an_expired_proxy_is_told_why(connect):
    pki = shared_pki()
    with pytest.raises(PermissionDenied, match="expired"):
        connect(None).authenticate(loopback_network().trust, "localhost", pki.expired_proxy("alice").read_bytes())


def test_a_revocation_ends_an_open_session(open_door, tmp_path):
    pki = Pki(tmp_path / "pki")
    connect = open_door(pki=pki)
    ftp = connect()
    pki.revoke("alice")
    assert connect.door.trust.refresh()
    assert ftp.code("MLST /data") == 530


def test_a_ban_holds_at_once(ftp, site):
    site.gateway.controls.set("ban:alice", "test")
    assert "banned" in ftp.ask("MLST /data").text


@pytest.mark.parametrize("token", ["!!!", "AAAAAAAAAAAAAAAA"])
def test_a_bad_token_ends_the_connection(connect, token):
    ftp = connect(None)
    ftp.do("AUTH GSSAPI")
    assert ftp.code(f"ADAT {token}") in (501, 530)
    with pytest.raises(Unavailable):
        ftp.reply()


def test_long_lines_are_refused(connect):
    stranger = connect(None)
    stranger.link.send(b"A" * (64 * 1024 + 1))
    assert "longer than" in stranger.reply().text
    assert "longer than" in connect().ask("SIZE /" + "a" * 9000).text


def test_silence_ends_a_connection(open_door):
    assert open_door(login_seconds=0.1)(None).reply().text == "no login in time"
    ftp = open_door(idle_seconds=0.1)(None)
    ftp.authenticate(loopback_network().trust, "localhost", shared_pki().proxy("alice").read_bytes())
    ftp.do("USER x", "PASS x")
    assert ftp.reply().text == "idle for too long"


def test_connections_are_limited(open_door):
    connect = open_door(connections=3, connections_per_address=2)
    user, silent = connect(), connect(None)
    assert connect(None).greeting.code == 421

    def other_address(host):
        sock = socket.create_connection(("127.0.0.1", connect.door.port), 60, (host, 0))
        return sock, sock.recv(3)

    with other_address("127.0.0.2")[0]:
        newcomer, greeting = other_address("127.0.0.3")
        newcomer.close()
    assert greeting == b"220"
    assert silent.link.receive() == b""
    assert user.code("NOOP") == 200


def test_draining_ends_idle_sessions_and_lets_a_transfer_finish(open_door, site):
    connect = open_door(drain_seconds=60)
    idle, busy = connect(), connect()
    with busy.begin("STOR /data/a") as link:
        connect.door.reactor.callFromThread(connect.door.server.drain)
        assert idle.reply().code == 421
        link.sendall(b"late")
    assert [busy.reply().code, busy.reply().code] == [226, 421]
    assert (site.data / "a").read_bytes() == b"late"


def test_draining_cuts_off_a_transfer_that_takes_too_long(open_door, site):
    connect = open_door(drain_seconds=0.1)
    with connect().begin("STOR /data/a") as link:
        link.sendall(b"half")
        connect.door.reactor.call(connect.door.server.drain)
        eventually(lambda: not connect.door.server.open_connections)
    assert not (site.data / "a").exists()


def test_names_are_kept_exactly(ftp, site):
    ftp.do("MKD /data/d", "CWD /data", "CWD d")
    for name in NAMES:
        ftp.do(f"ALLO {len(name.encode())}")
        assert ftp.put(name, name.encode()).code == 226
    assert {path.name: path.read_text() for path in (site.data / "d").iterdir()} == {name: name for name in NAMES}
    assert sorted(ftp.get("NLST").decode().splitlines()) == sorted(NAMES)
    assert sorted(line.partition(" ")[2] for line in ftp.get("MLSD").decode().splitlines()) == sorted(NAMES)
    assert ftp.get("LIST -la a b").decode().split()[:5] == ["-rw-rw-rw-", "1", "alice", "atlas", "3"]
    assert ftp.do("CDUP", "PWD").startswith('"/data" ')


def test_namespace_commands(ftp, site):
    (site.data / "a").write_bytes(b"12345")
    (site.data / "taken").touch()
    for command, expected in [
        ("SIZE /data/a", "213 5"),
        ("SIZE /data", "550 Is a directory"),
        ("MDTM /data/a", "213 2"),
        ("MLSD /data/a", "550 Not a directory"),
        ("CWD /data/a", "550 Not a directory"),
        ("MLST /data/../etc", "553 Invalid name"),
        ("MKD /data/d", "257"),
        ("MKD /data/d", "550 File exists"),
        ("MKD /data/x/y", "550 No such file"),
        ("RNTO /data/b", "503"),
        ("RNFR /data/absent", "550 No such file"),
        ("RNTO /data/b", "550 No such file"),
        ("RNFR /data/a", "350"),
        ("RNTO /data/taken", "550 File exists"),
        ("RNTO /data/b", "503"),
        ("RNFR /data/a", "350"),
        ("RNTO /data/d/b", "250"),
        ("RMD /data/d", "550 Directory not empty"),
        ("DELE /data/d", "550 Is a directory"),
        ("DELE /data/d/b", "250"),
        ("SITE CHMOD 0750 /data/d", "200"),
        ("SITE CHMOD 4750 /data/d", "501"),
        ("OPTS MLST type;unix.mode;other;", "200 MLST OPTS Type;UNIX.mode;"),
        ("MLST /data/d", "250 Status follows Type=dir;UNIX.mode=0750; /data/d"),
        ("RMD /data/d", "250"),
        ("DELE", "501"),
        ("MFMT 20200101000000 /data/taken", "500"),
    ]:
        reply = ftp.ask(command)
        assert f"{reply.code} {reply.text}".startswith(expected), command
    assert [path.name for path in site.data.glob("[!.]*")] == ["taken"]


def test_checksums_of_files_and_of_ranges(ftp, site):
    data = bytes(range(256)) * 10
    (site.data / "a b").write_bytes(data)
    assert ftp.do("CKSM adler32 0 -1 /data/a b") == f"{zlib.adler32(data):08x}"
    assert ftp.do("CKSM MD5 0 9999 /data/a b") == hashlib.md5(data).hexdigest()
    assert ftp.do("CKSM MD5 0 7 /data/a b") == hashlib.md5(data[:7]).hexdigest()
    assert ftp.do("CKSM MD5 100 -1 /data/a b") == hashlib.md5(data[100:]).hexdigest()
    assert [ftp.code("CKSM SHA1 0 -1 /data/a b"), ftp.code("CKSM MD5 -1 0 /data/a b")] == [504, 501]


def test_a_turl_serves_whoever_brings_it_and_is_never_logged(connect, site, alice, caplog):
    caplog.set_level(logging.DEBUG, "srmgw")
    ftp, put = connect("unmapped"), alice.put("/data/a")
    up = turl_path(put)
    assert "not mapped" in ftp.ask("MLST /data").text
    assert "No such file" in ftp.ask(f"SIZE {up}").text
    assert "Type=dir" in ftp.do(f"MLST {TURL_PREFIX}")
    assert ftp.put(up, b"data").code == 226
    assert [ftp.do(f"SIZE {up}"), ftp.do(f"CKSM ADLER32 0 -1 {up}")] == ["4", f"{zlib.adler32(b'data'):08x}"]
    assert [ftp.code(f"{verb} {up}") for verb in ("RETR", "DELE", "RNFR", "CKSM MD5 1 1")] == [550] * 4
    assert not (site.data / "a").exists()
    assert codes(alice.put_done("/data/a", request_token=put.request_token)) == "SUCCESS / SUCCESS"

    get = alice.get("/data/a")
    down = turl_path(get)
    assert ftp.get(f"RETR /{down}") == b"data"
    assert [ftp.code(f"STOR {down}"), ftp.code(f"RETR {down}/.."), ftp.code(f"RETR {down[:-1]}")] == [550, 553, 550]
    alice.release_files(request_token=get.request_token)
    assert "no longer valid" in ftp.ask(f"RETR {down}").text
    assert "RETR" in caplog.text
    assert up[-30:] not in caplog.text
    assert down[-31:-1] not in caplog.text


def test_any_arguments_get_one_reply(connect, site):
    """Without PORT and its kin, so that nothing can be dialled."""
    ftp = connect("carol")
    verbs = (
        "ALLO CKSM CWD DCAU DELE ERET ESTO LIST MDTM MKD MLST MODE OPTS PBSZ PROT REST RETR RNFR SCKS SITE STAT TYPE"
    )
    words = st.sampled_from(["P", "A", "S", "MD5", "-1", "0", "9" * 30, "/data", "CHMOD", "RETR", "parallelism=", "/"])

    @given(st.lists(words | st.text().filter(is_speakable), max_size=4))
    def check(arguments):
        for verb in verbs.split():
            assert ftp.code(" ".join([verb, *arguments])) not in (421, 451)

    check()
    assert ftp.ask("SYST").code == 215


def test_ipv6(open_door, site):
    need_ipv6()
    ftp = open_door(host="::1")()
    assert [ftp.code("PASV"), ftp.code("EPSV 1"), ftp.put("/data/a", b"six").code] == [425, 522, 226]
    with socket.create_server(("::1", 0), family=socket.AF_INET6) as listener:
        ftp.do(f"EPRT |2|::1|{listener.getsockname()[1]}|", "RETR /data/a")
        assert read_all(listener.accept()[0]) == b"six"
