"""The parts with no I/O."""

from contextlib import closing, suppress
from ipaddress import ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from srmgw.client.ftp_control import Reply, ReplyReader
from srmgw.client.ftp_listings import parse_facts
from srmgw.contract import Acl, NotEmpty, NotFound, PermissionDenied, StorageError, Unavailable
from srmgw.core.errors import Reason, Refusal
from srmgw.core.paths import is_speakable
from srmgw.core.places import Info
from srmgw.protocol.gridftp import arguments, modes
from srmgw.protocol.gridftp.arguments import Address, Span
from srmgw.protocol.gridftp.control import parse_command, reply_lines
from srmgw.protocol.gridftp.data import admits, check_target
from srmgw.protocol.gridftp.errors import REPLIES, FtpError, error_for, reason_in
from srmgw.protocol.gridftp.facts import fact_line, long_line
from srmgw.protocol.gridftp.reorder import Reorder, Spool
from srmgw.protocol.gridftp.settings import GridFtpSettings
from srmgw.protocol.guard import Guard

ports = st.integers(0, 65535)
noise = st.text() | st.text("0123456789,|-:. ()f²")
names = (st.text(min_size=1) | st.text("; =a", min_size=1)).filter(lambda name: is_speakable(name) and "/" not in name)


@given(st.ip_addresses(v=4), ports)
def test_an_address_survives_port_and_pasv(host, port):
    address = Address(str(host), port)
    assert arguments.parse_port(arguments.format_port(address)) == address
    reply = f"Entering Passive Mode ({arguments.format_port(address)})"
    assert arguments.parse_passive_reply(reply, "0.0.0.0") == address


@given(st.ip_addresses(), ports, st.sampled_from("|!~"))
def test_an_address_survives_eprt(host, port, mark):
    text = mark.join(["", "1" if host.version == 4 else "2", str(host), str(port), ""])
    assert arguments.parse_extended(text) == (arguments.plain_host(str(host)), port)


@pytest.mark.parametrize(
    "text", ["|1|host.example|2000|", "|1|::1|2000|", "|||2000|", "|1|192.0.2.1|65536|", "|2|fe80::1%lo|2000|", ""]
)
def test_eprt_takes_only_numeric_addresses(text):
    with pytest.raises(FtpError):
        arguments.parse_extended(text)


@given(noise)
def test_any_argument_is_parsed_or_refused(text):
    parsers = (arguments.parse_port, arguments.parse_extended, arguments.parse_restart, arguments.parse_length)
    for parse in (*parsers, arguments.parse_options, lambda text: arguments.parse_passive_reply(text, "::1")):
        try:
            parse(text)
        except FtpError as error:
            assert error.code in (501, 522)  # noqa: PT017


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 60)).map(sorted), min_size=1), st.integers(0, 50))
def test_a_restart_sends_exactly_what_is_missing(had, size):
    spans = arguments.parse_restart(",".join(f"{start}-{end}" for start, end in had))
    sent = [position for span in arguments.missing_spans(spans, size) for position in range(*span)]
    assert sent == [position for position in range(size) if not any(start <= position < end for start, end in had)]


def test_a_stream_restart_is_what_the_client_has():
    assert arguments.parse_restart("12") == [Span(0, 12)]


@given(st.binary())
def test_a_command_keeps_its_argument_exactly(argument):
    command = parse_command(b"\xff\xf4\xff\xf2retr " + argument, True)
    assert (command.verb, command.argument.encode("utf-8", "surrogateescape")) == ("RETR", argument)


@given(st.lists(st.text() | st.just("250 End.\r\n200 forged"), min_size=1, max_size=4))
def test_no_text_can_end_a_reply_or_start_another(texts):
    reader = ReplyReader()
    *before, last = (reader.add(line) for line in b"\r\n".join(reply_lines(250, *texts)).splitlines())
    assert not any(before)
    assert last.code == 250


@given(st.lists(st.binary(max_size=8) | st.sampled_from([b"200-a", b"200 b", b"200", b" 200 c"])))
def test_any_lines_are_replies_or_an_error(lines):
    with suppress(StorageError):
        assert all(100 <= reply.code < 700 for reply in filter(None, map(ReplyReader().add, lines)))


@given(names, st.booleans(), st.integers(0, 1 << 62), st.integers(0, 1 << 33), st.none() | names)
def test_facts_survive_any_name_and_owner(name, is_dir, size, seconds, owner):
    info = Info("/x", is_dir, size, seconds, seconds, Acl(owner, owner))
    entry = parse_facts(fact_line(info, name))
    assert (entry.name, entry.is_dir, entry.mtime_ns) == (name, is_dir, seconds * 10**9)
    assert entry.size == (0 if is_dir else size)
    assert long_line(info, "x").split()[4] == str(size)


@given(st.sampled_from(list(Reason)), st.sampled_from(["a", "not found", "exists", "credential", "is a directory"]))
def test_a_files_name_never_changes_what_a_client_makes_of_an_error(reason, name):
    assert reason_in(error_for(Refusal(reason, f"/data/{name} is so")).text) == reason_in(REPLIES[reason][1])


@pytest.mark.parametrize(
    ("code", "text", "kind"),
    [
        (500, "System error in open: No such file or directory", NotFound),
        (550, "/not found: Permission denied", PermissionDenied),
        (550, "Directory not empty", NotEmpty),
        (421, "Too many connections", Unavailable),
        (530, "no", PermissionDenied),
        (550, "no", StorageError),
    ],
)
def test_a_far_servers_words_choose_the_error(code, text, kind):
    assert type(Reply(code, (text,)).error("far", "/not found")) is kind


@given(st.binary(min_size=17, max_size=17))
def test_any_block_header_is_sound_or_refused(header):
    with suppress(FtpError):
        _, size, offset = modes.parse_header(header)
        assert not size or offset + size <= arguments.MAX_OFFSET


@given(st.lists(st.binary(min_size=1, max_size=9), max_size=30), st.randoms(), st.integers(0, 40))
def test_blocks_come_out_in_order_however_they_arrive(pieces, random, memory):
    blocks = [(sum(map(len, pieces[:index])), piece) for index, piece in enumerate(pieces)]
    random.shuffle(blocks)
    spool = Spool(1000)
    with closing(Reorder(memory, spool)) as reorder:
        assert [piece for block in blocks for piece in reorder.add(*block)] == pieces
        reorder.check_complete()
        assert reorder.has_room(memory)
        assert spool.free == 1000


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(1, 3)), max_size=5))
def test_only_blocks_that_tile_the_file_are_accepted(blocks):
    covered = sorted(position for offset, size in blocks for position in range(offset, offset + size))
    spool, accepted = Spool(100), False
    with suppress(FtpError), closing(Reorder(2, spool)) as reorder:
        for offset, size in blocks:
            list(reorder.add(offset, bytes(size)))
        reorder.check_complete()
        accepted = True
    assert accepted == (covered == list(range(len(covered))))
    assert spool.free == 100


@given(st.lists(st.integers(0, 400_000), max_size=8))
def test_gathering_keeps_the_bytes(sizes):
    pieces = [bytes([index]) * size for index, size in enumerate(sizes)]
    assert b"".join(modes.gathered(pieces)) == b"".join(pieces)


@pytest.mark.parametrize(
    ("text", "allowed"),
    [
        ("|1|10.1.2.3|20000|", True),
        ("|1|10.1.2.3|1023|", False),
        ("|1|10.2.0.1|20000|", False),
        ("|2|::ffff:10.2.0.1|20000|", False),
        ("|1|0.0.0.0|20000|", False),
    ],
)
def test_where_data_may_be_sent(text, allowed):
    passed = False
    with suppress(FtpError):
        check_target(arguments.parse_extended(text), Guard([ip_network("10.1.0.0/16")]).permits)
        passed = True
    assert passed == allowed


@pytest.mark.parametrize(
    ("host", "block_upload", "senders", "admitted"),
    [
        ("10.9.9.9", False, [], True),
        ("10.1.0.1", False, "guard", False),
        ("10.1.0.1", True, "guard", True),
        ("10.2.0.1", True, "guard", False),
        ("10.1.0.1", True, [], False),
        ("10.2.0.1", True, ["10.2.0.0/16"], True),
    ],
)
def test_who_may_use_a_passive_port_with_no_authentication(host, block_upload, senders, admitted):
    settings, guard = GridFtpSettings(third_party_senders=senders), Guard([ip_network("10.1.0.0/16")])
    assert admits(host, "10.9.9.9", block_upload, settings, guard.permits) == admitted


def test_the_port_range_setting():
    for spelt in ("20000-25000", "20000,25000", [20000, 25000]):
        assert GridFtpSettings(port_range=spelt).port_range == (20000, 25000)
    for wrong in ("25000-20000", "80-90", "20000-70000", 20000, "many"):
        with pytest.raises(ValidationError):
            GridFtpSettings(port_range=wrong)
