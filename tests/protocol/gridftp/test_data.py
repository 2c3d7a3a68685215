"""The data channel: ranges, blocks, broken transfers, and who may connect."""

import random
import socket
import struct
import tracemalloc
from contextlib import suppress

import pytest

from srmgw.contract import StorageError
from srmgw.protocol.gridftp.arguments import Address, format_port, parse_passive_reply
from srmgw.protocol.gridftp.modes import END_OF_DATA, END_OF_FILE, HEADER, WILL_CLOSE
from tests.support.gridftp import block, loopback_network, read_all
from tests.support.pki import shared_pki
from tests.support.ports import free_port
from tests.support.waiting import eventually

DATA = random.Random(1).randbytes(3_000_000)
STRANGER = ("127.0.0.2", 0)


def end(links=1):
    return block(links, flags=END_OF_FILE | END_OF_DATA)


def read_blocks(link):
    """Offsets with their bytes, and the number of streams that an end-of-file block gives."""
    blocks, streams = {}, 0
    with link.makefile("rb") as stream:
        while True:
            flags, size, offset = HEADER.unpack(stream.read(HEADER.size))
            streams += offset if flags & END_OF_FILE else 0
            blocks |= {offset: stream.read(size)} if size else {}
            if flags & END_OF_DATA:
                return blocks, streams


def was_turned_away(link):
    with suppress(ConnectionResetError):
        return read_all(link) == b""
    return True


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        yield listener


@pytest.fixture
def old(site):
    """A file that a broken upload must spare. It leaves nothing else behind, either."""
    (site.data / "a").write_bytes(b"old")
    yield
    eventually(lambda: not site.gateway.listings.stat(site.principal(), "/data/a").busy)
    site.settle()
    assert (site.data / "a").read_bytes() == b"old"
    assert not site.leftovers()


def test_ranges_in_stream_mode(ftp, site):
    (site.data / "a").write_bytes(DATA)
    ftp.do("REST 2999990")
    assert ftp.get("RETR /data/a") == DATA[-10:]
    assert ftp.get("RETR /data/a") == DATA
    assert ftp.get("ERET P 5 10 /data/a") == DATA[5:15]
    assert ftp.get("ERET P 2999999 10 /data/a") == DATA[-1:]
    assert ftp.get("ERET P 4000000 10 /data/a") == b""
    ftp.do("REST 3000001")
    assert ftp.code("RETR /data/a") == 554


def test_parallel_streams_carry_the_missing_ranges_and_are_kept(ftp, site, listener):
    (site.data / "a").write_bytes(b"0123456789")
    ftp.do("MODE E", "OPTS RETR Parallelism=3,3,3;", f"PORT {format_port(Address(*listener.getsockname()))}")
    ftp.do("REST 0-2,5-7", "RETR /data/a")
    links = [listener.accept()[0] for _ in range(3)]

    def received():
        found = list(map(read_blocks, links))
        assert sum(streams for _, streams in found) == 3
        return {offset: data for blocks, _ in found for offset, data in blocks.items()}

    assert received() == {2: b"234", 7: b"789"}
    ftp.send("ERET P 4 3 /data/a")
    assert [ftp.reply().code, ftp.reply().code] == [125, 226]
    assert received() == {0: b"456"}
    ftp.do("QUIT")
    assert all(map(was_turned_away, links))


def test_uploads_reuse_their_streams_and_report_progress(ftp, site):
    ftp.do("MODE E")
    one, other = ftp.begin("STOR /data/a", 2)
    with one, other:
        one.sendall(block(3, b"def") + end(2))
        other.sendall(block(0, b"abc", END_OF_DATA | WILL_CLOSE))
        replies = list(iter(lambda: reply if (reply := ftp.reply()).code == 112 else None, None))
        assert "Stripe Bytes Transferred: 6" in replies[-1].text
        ftp.send("STOR /data/b")
        assert ftp.reply().code == 125
        for byte in block(0, b"again") + end():
            one.send(bytes([byte]))
        assert ftp.final_reply().code == 226
    assert [(site.data / name).read_bytes() for name in "ab"] == [b"abcdef", b"again"]


def test_a_file_sent_backwards_needs_little_memory(open_door, site):
    ftp = open_door(reorder_memory="2 MiB")()
    ftp.do("MODE E")
    size, count = 1 << 20, 48
    tracemalloc.start()
    try:
        with ftp.begin("STOR /data/a") as link:
            for index in reversed(range(count)):
                link.sendall(block(index * size, bytes([index]) * size))
            link.sendall(end())
            assert ftp.final_reply().code == 226
        assert tracemalloc.get_traced_memory()[1] < 16 << 20
    finally:
        tracemalloc.stop()
    assert (site.data / "a").read_bytes() == b"".join(bytes([index]) * size for index in range(count))


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (block(0, b"abc"), "closed before"),
        (block(0, b"abc")[:-1], "closed before"),
        (block(0, b"abc") + block(4, b"e") + end(), "never sent"),
        (block(0, b"abc") + block(2, b"cd") + end(), "twice"),
        (block(0, b"abc", 32), "flags"),
        (block((1 << 64) - 1, b"abc"), "beyond"),
        (block(5000, bytes(2000)), "out of order"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_blocks_store_nothing(open_door, old, sent, cause):
    ftp = open_door(reorder_memory=1000, reorder_disk=1000)()
    ftp.do("MODE E")
    with ftp.begin("STOR /data/a") as link:
        link.sendall(sent)
    assert cause in ftp.final_reply().text


@pytest.mark.parametrize(
    ("before", "cause"), [("ALLO 5", "Wrong size"), ("ALLO 3", "Wrong size"), ("SCKS ADLER32 1", "Wrong checksum")]
)
def test_what_was_announced_is_verified(ftp, old, before, cause):
    ftp.do(before)
    assert cause in ftp.put("/data/a", b"four").text
    assert ftp.put("/data/b", b"four").code == 226


def test_a_reset_stream_stores_nothing(ftp, old):
    with ftp.begin("STOR /data/a") as link:
        link.sendall(b"half")
        link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    assert ftp.final_reply().code == 426


def test_a_client_that_dies_stores_nothing(connect, old):
    ftp = connect()
    with ftp.begin("STOR /data/a") as link:
        link.sendall(b"half")
        ftp.link.close()
    eventually(lambda: not connect.door.server.open_connections)


def test_abort_ends_an_upload_and_the_session_goes_on(ftp, old):
    with ftp.begin("STOR /data/a") as link:
        link.sendall(DATA)
        ftp.send("ABOR")
    assert [ftp.reply().code, ftp.reply().code] == [426, 226]
    assert ftp.get("RETR /data/a") == b"old"


def test_an_aborted_download_does_not_look_whole(ftp, site):
    with (site.data / "a").open("wb") as file:
        file.truncate(1 << 30)
    link = ftp.begin("RETR /data/a")
    link.recv(1)
    ftp.send("NOOP")
    ftp.send("ABOR")
    assert [ftp.reply().code for _ in range(3)] == [426, 200, 226]
    with pytest.raises(ConnectionResetError):
        read_all(link)


def test_only_whole_binary_files_are_stored(ftp, old):
    commands = ["APPE /data/a", "ESTO A 1 /data/a", "REST 1", "STOR /data/a", "STOR /data/a", "TYPE A", "STOR /data/a"]
    assert list(map(ftp.code, commands)) == [502, 504, 350, 554, 425, 200, 504]


def test_transfers_that_do_not_move_are_ended(open_door, old):
    ftp = open_door(connect_seconds=0.2)()
    ftp.passive()
    assert "no data connection" in ftp.ask("STOR /data/a").text
    ftp = open_door(stall_seconds=0.2)()
    with ftp.begin("STOR /data/a"):
        assert "too slow" in ftp.final_reply().text


def test_port_is_under_the_guard(open_door, old, listener):
    ftp, (host, port) = open_door(allowed=())(), listener.getsockname()
    address = format_port(Address(host, port))
    for command in (f"PORT {address}", f"SPOR {address}", f"EPRT |1|{host}|{port}|", f"EPRT |2|::ffff:{host}|{port}|"):
        assert "copy.allow_networks" in ftp.ask(command).text
        assert ftp.code("RETR /data/a") == 425
    listener.setblocking(False)
    with pytest.raises(BlockingIOError):
        listener.accept()


def test_the_port_range_and_the_advertised_address(open_door):
    port = free_port()
    connect = open_door(port_range=(port, port), advertised_address="127.0.0.9")
    first, second = connect(), connect()
    assert parse_passive_reply(first.do("PASV"), "") == ("127.0.0.9", port)
    assert "in use" in second.ask("PASV").text
    first.do("ABOR")
    assert second.passive().port == port


def test_a_delayed_port_opens_only_for_an_accepted_transfer(ftp, old):
    ftp.do("OPTS PASV AllowDelayed=1;")
    assert [ftp.code("PASV"), ftp.code("RETR /data/missing"), ftp.code("PASV")] == [200, 550, 200]
    ftp.send("RETR /data/a")
    assert read_all(socket.create_connection(parse_passive_reply(ftp.reply().text, ""), 60)) == b"old"


def test_another_host_cannot_take_a_download_or_feed_a_stream(ftp, site, old):
    for command in ("RETR /data/a", "STOR /data/b"):
        address = ftp.passive()
        stranger = socket.create_connection(address, 60, STRANGER)
        stranger.sendall(b"forged")
        ftp.send(command)
        assert was_turned_away(stranger)
        with socket.create_connection(address, 60) as link:
            assert link.send(b"own") if "STOR" in command else read_all(link) == b"old"
        assert ftp.final_reply().code == 226
    assert (site.data / "b").read_bytes() == b"own"


def test_a_third_partys_blocks_all_come_from_one_host(ftp, site):
    ftp.do("MODE E")
    address = ftp.passive()
    ftp.send("STOR /data/a")
    with socket.create_connection(address, 60, ("127.0.0.3", 0)) as sender:
        sender.sendall(block(0, b"abc"))
        stranger = socket.create_connection(address, 60, STRANGER)
        stranger.sendall(block(3, b"forged") + end())
        assert was_turned_away(stranger)
        sender.sendall(end())
        assert ftp.final_reply().code == 226
    assert (site.data / "a").read_bytes() == b"abc"


@pytest.mark.parametrize(("setting", "owner", "other"), [("A", "alice", "bob"), ("S {bob}", "bob", "alice")])
def test_with_authentication_only_the_named_user_gets_the_data(ftp, old, setting, owner, other):
    pki, network = shared_pki(), loopback_network()
    ftp.do("DCAU " + setting.format(bob=pki.dn("bob")))
    address = ftp.passive()
    ftp.send("RETR /data/a")

    def fetch_as(user):
        link = network.connect(*address)
        with link.socket:
            link.start_tls(
                network.trust.client_context(None, pki.proxy(user).read_bytes(), gsi=True), network.trust, None
            )
            assert network.trust.peer(link.tls).dn == pki.dn("alice")
            link.send(b"0")
            link.tls = None
            return link.receive()

    with socket.create_connection(address, 60):
        with pytest.raises(StorageError):
            fetch_as(other)
        assert fetch_as(owner) == b"old"
    assert ftp.final_reply().code == 226


def test_privacy_is_never_dropped_in_silence(ftp, old):
    ftp.do("PROT P", "EPSV")
    assert ftp.code("RETR /data/a") == 503
