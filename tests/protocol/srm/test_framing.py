from hypothesis import given
from hypothesis import strategies as st

from srmgw.protocol.srm.calls import FrontEndLimits
from srmgw.protocol.srm.framing import RequestReader
from tests.protocol.srm.door import post

LIMITS = FrontEndLimits(body_bytes=64)


def chunked(body):
    chunks = b"".join(b"1\r\n%c\r\n" % byte for byte in body)
    return b"POST / HTTP/1.1\r\ntransfer-encoding: Chunked\r\n\r\n" + chunks + b"0\r\n\r\n"


def read(stream, step):
    reader = RequestReader(LIMITS)
    for start in range(0, len(stream), step):
        reader.feed(stream[start : start + step])
    return reader


@given(st.lists(st.tuples(st.sampled_from([post, chunked]), st.binary(max_size=64))), st.integers(1, 200))
def test_bodies_do_not_depend_on_how_the_bytes_arrive(requests, step):
    reader = read(b"".join(frame(body) for frame, body in requests), step)
    assert [request.body for request in reader.requests] == [body for _, body in requests]
    assert (reader.refusal, reader.partial) == (None, False)


@given(
    st.sampled_from([post, chunked]), st.integers(0, 70), st.integers(0, 3), st.binary(max_size=4), st.integers(1, 99)
)
def test_a_damaged_request_is_read_within_the_limit_or_refused(frame, at, removed, inserted, step):
    stream = frame(b"x" * 60) * 2
    reader = read(stream[:at] + inserted + stream[at + removed :], step)
    assert all(len(request.body) <= LIMITS.body_bytes for request in reader.requests)
    assert reader.refusal is None or "callback" not in str(reader.refusal)
