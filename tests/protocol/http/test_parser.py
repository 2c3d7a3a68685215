import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from srmgw.protocol.http.errors import HttpError
from srmgw.protocol.http.parser import RequestParser

CHUNKED = b"PUT /a HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"


def parse(*pieces):
    """Each whole request, as its head and body."""
    parser, whole, head, body = RequestParser(1024), [], None, b""
    for piece in pieces:
        parser.feed(piece)
        while parser.reusable and (head := head or parser.head()):
            body += parser.body()
            if parser.in_body:
                break
            whole.append((head, body))
            head, body = None, b""
    return whole


def chunked(pieces):
    return CHUNKED + b"".join(b"%x;x=y\r\n%b\r\n" % (len(piece), piece) for piece in pieces) + b"0\r\nA: b\r\n\r\n"


@given(st.lists(st.binary(max_size=50), max_size=3), st.lists(st.binary(min_size=1), max_size=4), st.integers(1, 90))
def test_requests_are_the_same_however_the_bytes_are_split(bodies, chunks, step):
    sized = b"".join(b"PUT /a HTTP/1.1\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body) for body in bodies)
    stream = sized + chunked(chunks)
    found = parse(*(stream[start : start + step] for start in range(0, len(stream), step)))
    assert [body for _, body in found] == [*bodies, b"".join(chunks)]


def test_no_part_of_a_request_passes_for_a_whole_one():
    for request in chunked([b"abc", b"de"]), b"PUT /a HTTP/1.1\r\nContent-Length: 3\r\n\r\nabc":
        assert [len(parse(request[:cut])) for cut in range(len(request) + 1)] == [0] * len(request) + [1]


@given(st.integers(0, 90), st.binary(max_size=6), st.integers(0, 3))
def test_a_damaged_request_raises_only_http_errors(place, damage, removed):
    request = chunked([b"abc", b"de"])
    with contextlib.suppress(HttpError):
        assert len(parse(request[:place] + damage + request[place + removed :])) <= 1


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (b"PUT / HTTP/1.1\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n", 400),
        (b"PUT / HTTP/1.1\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n", 400),
        (b"PUT / HTTP/1.1\r\nContent-Length: 1\r\nTransfer-Encoding:\r\n\r\n", 400),
        (b"PUT / HTTP/1.1\r\nContent-Length: -1\r\n\r\n", 400),
        (b"PUT / HTTP/1.1\r\nContent-Length: 9223372036854775808\r\n\r\n", 413),
        (b"PUT / HTTP/1.1\r\nTransfer-Encoding: gzip, chunked\r\n\r\n", 400),
        (b"PUT / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n", 400),
        (b"GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n", 400),
        (b"GET / HTTP/1.1\nHost: a\n\n", 400),
        (b"GET / HTTP/2.0\r\n\r\n", 505),
        (b"BREW / HTTP/1.1\r\n\r\n", 501),
        (b"GET /" + b"a" * 1024, 431),
        (b"GET / HTTP/1.1\r\n" + b"a:b\r\n" * 129 + b"\r\n", 431),
        (CHUNKED + b"zz\r\n", 400),
        (CHUNKED + b"1\r\nab\r\n", 400),
        (CHUNKED + b"0\r\nA: " + b"b" * 2000, 400),
    ],
)
def test_ambiguous_or_oversized_requests_are_refused(request_bytes, status):
    with pytest.raises(HttpError) as refused:
        parse(request_bytes)
    assert refused.value.status == status


def test_a_request_behind_a_chunked_body_is_not_taken_for_part_of_it():
    ((_, body),) = parse(chunked([b"abc"]) + b"PUT /b HTTP/1.1\r\nContent-Length: 2\r\n\r\nxy")
    assert body == b"abc"


def test_an_offer_to_upgrade_is_ignored():
    ((head, body),) = parse(b"PUT / HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: h2c\r\nContent-Length: 1\r\n\r\na")
    assert (head.method, body) == ("PUT", b"a")
