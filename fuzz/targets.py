"""Each target takes a scratch directory, and gives a check of one input and some valid inputs to start from.

A check fails on any error but the parser's own, and where what it parsed breaks a rule that its callers rely on.
"""

from contextlib import contextmanager, suppress

from fuzz import credentials, soap
from srmgw.client import ftp_listings
from srmgw.client.ftp_control import ReplyReader
from srmgw.contract import StorageError
from srmgw.core import paths
from srmgw.core.dn import canonical_dn
from srmgw.core.errors import Refusal
from srmgw.core.gridmap import read_gridmap
from srmgw.protocol.gridftp import arguments, lines, modes
from srmgw.protocol.gridftp.errors import FtpError, Hangup
from srmgw.protocol.gridftp.reorder import Reorder, Spool
from srmgw.protocol.http import digests
from srmgw.protocol.http.errors import HttpError
from srmgw.protocol.http.parser import RequestParser
from srmgw.protocol.http.ranges import parse_ranges
from srmgw.protocol.srm import surl
from srmgw.protocol.srm.calls import FrontEndLimits
from srmgw.protocol.srm.framing import RequestReader


def text_of(data):
    return data.decode(errors="surrogateescape")


@contextmanager
def surls(_):
    def check(data):
        for dialect in surl.Dialect:
            with suppress(Refusal):
                path = surl.parse(text_of(data), dialect).path
                assert path == paths.normalise(path)
                assert ".." not in path.split("/")
                assert text_of(data).startswith(surl.stem(text_of(data), dialect))
                assert surl.parse(surl.make_surl("se", 8443, path, dialect), dialect).path == path

    yield check, [b"srm://se:8443/srm/managerv2?SFN=/a/%2e%2E/b", b"srm://[::1]/a//./b%20c", "/d/\xc3\xa9".encode()]


@contextmanager
def ranges(_):
    def check(data):
        for size in (0, 1, 1000, 2**63):
            with suppress(HttpError):
                spans = parse_ranges(data.decode("latin-1"), size) or []
                assert all(0 <= span.offset < span.offset + span.length <= size for span in spans)
                assert sum(span.length for span in spans) <= 2 * size

    yield check, [b"bytes=0-9", b"bytes=-5, 7-, 999-1001"]


@contextmanager
def http(_):
    def check(data):
        step = data[0] + 1 if data else 1
        pieces = [data[start : start + step] for start in range(1, len(data), step)]
        reader, parser = RequestReader(FrontEndLimits()), RequestParser(1024)
        for piece in pieces:
            reader.feed(piece)
        assert reader.buffered <= len(data)
        reader.close()
        with suppress(HttpError):
            for piece in pieces:
                parser.feed(piece)
                if not parser.in_body and parser.reusable and (head := parser.head()):
                    assert head.length is None or head.length >= 0
                    digests.wanted_digest(head.headers.get("want-digest"))
                    with suppress(ValueError):
                        digests.format_digest(digests.promised_checksums(head.headers))
                if parser.in_body:
                    parser.body()

    head = b"POST /a HTTP/1.1\r\nHost: se\r\nWant-Digest: md5;q=0.5\r\nDigest: adler32=00620062,crc32c=AAAAAA==\r\n"
    bodies = [b"Content-Length: 1\r\n\r\na", b"Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n"]
    yield check, [step + head + body for step in (b"\x03", b"\xff") for body in bodies]


@contextmanager
def gridftp_lines(_):
    def check(data):
        text = text_of(data)
        for parse in (
            arguments.parse_length,
            arguments.parse_options,
            lambda one: arguments.split_words(one, "ALGORITHM OFFSET LENGTH PATH"),
            lambda one: arguments.format_port(arguments.parse_port(one)),
            lambda one: arguments.plain_host(arguments.parse_extended(one).host),
            lambda one: arguments.plain_host(arguments.parse_passive_reply(one, "127.0.0.1").host),
            ftp_listings.parse_facts,
        ):
            with suppress(FtpError, StorageError):
                parse(text)
        with suppress(FtpError):
            had = arguments.parse_restart(text)
            missing = {byte for span in arguments.missing_spans(had, 40) for byte in range(*span)}
            assert missing == {byte for byte in range(40) if not any(start <= byte < end for start, end in had)}
        with suppress(Hangup):
            lines.decode_token(data)
        with suppress(StorageError):
            replies = ReplyReader()
            for line in data.split(b"\n"):
                replies.add(line)

    seeds = [b"127,0,0,1,8,1", b"|2|::1|2811|", b"229 ok (|||2811|)", b"0-10,20-30", b"Parallelism=4,4,4;", b"QQ=="]
    yield check, [*seeds, b"211-a\n b\n211 c", b"Type=file;Size=3;Modify=20260101000000; name"]


@contextmanager
def gridftp_blocks(directory):
    """Each pair of bytes is a block's offset and size."""
    whole = bytes(range(256)) * 2

    def check(data):
        with suppress(FtpError):
            _, size, offset = modes.parse_header(data[: modes.HEADER.size].ljust(modes.HEADER.size, b"\0"))
            assert not size or offset + size <= arguments.MAX_OFFSET
        blocks = [(offset, size) for offset, size in zip(data[::2], data[1::2], strict=False) if size]
        spool = Spool(300, directory)
        reorder, received = Reorder(8, spool), b""
        with suppress(FtpError):
            for offset, size in blocks:
                received += b"".join(reorder.add(offset, whole[offset : offset + size]))
            reorder.check_complete()
            assert len(received) == sum(size for _, size in blocks)
        reorder.close()
        assert whole.startswith(received)
        assert spool.free == 300

    yield check, [bytes([0, 4, 4, 4]), bytes([20, 10, 10, 10, 5, 5, 0, 5]), modes.HEADER.pack(72, 0, 1)]


@contextmanager
def gridmap(directory):
    def check(data):
        (directory / "grid-mapfile").write_bytes(data)
        try:
            found = read_gridmap(directory / "grid-mapfile")
        except ValueError as error:
            message = str(error)
        else:
            assert all(canonical_dn(dn) == dn for dn in found.by_dn), found
            assert all(user and paths.is_speakable(user) for user in (*found.by_dn.values(), *found.by_fqan.values()))
            return
        assert "grid-mapfile" in message

    lines = (
        '"/DC=org/CN=J\\xC3\\xB6rg \\"J\\"/Email=j@example.org" j,k # x\n"CN=A\\,B+UID=a,O=C" a\n"/vo/Role=NULL" .vo\n'
    )
    yield check, [lines.encode(), lines.encode("utf-16")]


TARGETS = {
    "soap": soap.messages,
    "soap-values": soap.values,
    "surls": surls,
    "gsi": credentials.delegation,
    "voms": credentials.voms,
    "gridftp-lines": gridftp_lines,
    "gridftp-blocks": gridftp_blocks,
    "ranges": ranges,
    "http": http,
    "gridmap": gridmap,
}
