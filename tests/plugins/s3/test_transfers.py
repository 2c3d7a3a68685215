"""Multipart uploads, checksums, resumed reads and presigned TURLs."""

import itertools
import threading
from urllib.parse import parse_qs, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st
from srmgw_s3.options import LARGEST_PART, SMALLEST_PART
from srmgw_s3.parts import MOST_PARTS, Memory, cut, in_parallel, part_sizes

from srmgw.contract import AlreadyExists, NoSpace, NotFound, NotSupported, PermissionDenied, Unavailable
from srmgw.testing import get, names_in, new_upload, put, sample
from srmgw.testing.harness import checksums_of, commit, pieces, written
from tests.plugins.s3.proxy import after, answer, cut_after, lose_reply, refuse

MIB = 2**20
LARGE = sample(5 * MIB + 1)
either_size = pytest.mark.parametrize("data", [b"small", LARGE], ids=["small", "large"])
PUBLISH = r"(COPY|POST) .*/file(\?uploadId.*)?$"


@pytest.mark.parametrize("promised", [None, 0, 10**11, 5 * 2**40, MOST_PARTS * LARGEST_PART])
def test_parts_are_legal_and_hold_the_file(promised):
    sizes = list(itertools.islice(part_sizes(8 * MIB, promised), MOST_PARTS))
    assert SMALLEST_PART <= min(sizes) <= max(sizes) <= LARGEST_PART
    assert sum(sizes) >= (promised or 25 * 2**40)


def test_a_file_past_the_limit_is_refused_before_a_byte_is_read(s3):
    with pytest.raises(NoSpace):
        s3.write(new_upload("/huge", MOST_PARTS * LARGEST_PART + 1), map(pytest.fail, ["a chunk was read"]))


@given(st.lists(st.binary(max_size=30)), st.integers(1, 20), st.integers(0, 50))
def test_cutting_keeps_every_byte_within_the_memory_allowance(chunks, size, allowance):
    memory = Memory(allowance)
    with cut(chunks, itertools.repeat(size), memory) as stream:
        parts = list(stream)
        for part in parts:
            part.body.seek(0)
        bodies = [part.body.read() for part in parts]
        assert sum(part.size for part in parts if hasattr(part.body, "getvalue")) <= allowance
    assert b"".join(bodies) == b"".join(chunks)
    assert {len(body) for body in bodies[:-1]} <= {size}
    assert [part.last for part in parts] == [False] * (len(parts) - 1) + [True]
    assert memory.free == allowance


def test_a_fast_sender_stays_only_one_part_ahead():
    finished = []

    def items():
        for number in range(50):
            assert number - len(finished) <= 3
            yield number

    assert in_parallel(lambda number: finished.append(number) or number, items(), 3) == list(range(50))


def test_parts_go_in_parallel_even_from_temporary_files_and_are_sent_again(open_s3, proxy, bucket):
    s3, both = open_s3(buffer_memory="1 MiB"), threading.Barrier(2, timeout=60)
    proxy.on("PUT .*partNumber", refuse(503, "SlowDown"), 1)
    proxy.on("PUT .*partNumber", after(both.wait), 2)
    put(s3, "/file", LARGE)
    assert not both.broken
    assert not proxy.seen("COPY"), "a large commit copies nothing"
    assert all(request.headers["Content-MD5"] for request in proxy.seen("PUT"))
    assert (bucket.contents() == {"file": LARGE}, bucket.multiparts()) == (True, [])


def test_a_failed_part_stops_the_upload_and_abort_leaves_nothing(s3, proxy, bucket):
    proxy.on("PUT .*partNumber", refuse(403, "QuotaExceeded"))
    upload = new_upload("/file")
    with pytest.raises(NoSpace):
        s3.write(upload, itertools.repeat(bytes(MIB)))
    with pytest.raises(NotFound):
        commit(s3, upload, b"")
    (abandoned,) = s3.uploads()
    s3.abort(abandoned.upload)
    assert (bucket.contents(), bucket.multiparts()) == ({}, [])


def test_clearing_spares_the_multipart_uploads_of_other_tools(s3, bucket):
    theirs = bucket.create_multipart_upload(Key="file")["UploadId"]
    upload = written(s3, "/file", LARGE)
    s3.write(upload, pieces(b"again"))
    s3.abort(upload)
    assert [found["UploadId"] for found in bucket.multiparts()] == [theirs]


@either_size
def test_a_commit_whose_reply_is_lost_succeeds(s3, proxy, data):
    upload = written(s3, "/file", data)
    proxy.on(PUBLISH, lose_reply, 1)
    proxy.on(PUBLISH, refuse(412, "PreconditionFailed"), 1)
    commit(s3, upload, data)
    assert s3.checksum("/file", "adler32") == checksums_of(data)["adler32"]


@either_size
def test_a_commit_cut_short_can_be_repeated(s3, proxy, bucket, data):
    upload = written(s3, "/file", data)
    proxy.on("DELETE", refuse(403, "AccessDenied"), 1)
    commit(s3, upload, data)
    commit(s3, upload, data)
    assert list(bucket.contents()) == ["file"]


@either_size
def test_a_commit_asks_the_service_to_replace_nothing(s3, proxy, bucket, data):
    def another_tool_wins(request):
        assert request.headers["If-None-Match"] == "*"
        bucket.fill({"file": b"theirs"})
        refuse(412, "PreconditionFailed")(request)

    proxy.on(PUBLISH, another_tool_wins, 1)
    with pytest.raises(AlreadyExists):
        put(s3, "/file", data)
    assert (bucket.contents(), bucket.multiparts()) == ({"file": b"theirs"}, [])


def test_a_service_without_conditional_writes_is_asked_once(s3, proxy):
    proxy.on("COPY", refuse(501, "NotImplemented"), 1)
    put(s3, "/a", b"a")
    put(s3, "/b", b"b")
    assert [request.headers["If-None-Match"] for request in proxy.seen("COPY")] == ["*", None, None]


@either_size
def test_an_error_inside_a_200_reply_is_no_success(s3, proxy, data):
    proxy.on(PUBLISH, refuse(200, "InternalError"))
    with pytest.raises(Unavailable):
        put(s3, "/file", data)
    assert names_in(s3) == []


@either_size
def test_checksums_stay_with_the_object_through_a_move(s3, proxy, data):
    s3.commit(written(s3, "/old", data), overwrite=False, checksums=checksums_of(data))
    assert s3.checksum("/old", "md5") == checksums_of(data)["md5"]
    s3.move("/old", "/new")
    assert s3.stat("/new").checksums == checksums_of(data)


def test_checksums_carried_over_to_other_bytes_are_not_believed(s3, bucket):
    put(s3, "/file", b"data")
    bucket.put_object(Key="file", Body=b"data and more", Metadata=bucket.head_object(Key="file")["Metadata"])
    with pytest.raises(NotSupported):
        s3.checksum("/file", "adler32")


def test_an_account_without_tags_still_stores_files(s3, proxy):
    proxy.on(".*tagging", refuse(403, "AccessDenied"))
    put(s3, "/file", LARGE)
    with pytest.raises(NotSupported):
        s3.checksum("/file", "adler32")


def test_a_read_resumes_where_the_connection_broke(s3, bucket, proxy):
    bucket.fill({"file": LARGE})
    proxy.on("GET", cut_after(MIB + 7), 3)
    assert get(s3, "/file", 5) == LARGE[5:]
    assert len(proxy.seen("GET")) == 4


@pytest.mark.parametrize("replacement", [LARGE[::-1], None], ids=["replaced", "deleted"])
def test_a_read_does_not_resume_in_another_version(s3, bucket, proxy, replacement):
    bucket.fill({"file": LARGE})
    proxy.on("GET", cut_after(MIB), 1)
    reading = s3.read("/file")
    next(reading)
    bucket.fill({"file": replacement}) if replacement else bucket.delete_object(Key="file")
    with pytest.raises(Unavailable, match="changed"):
        next(reading)


@pytest.mark.parametrize("fault", [cut_after(0), answer(200, b"0123456789")], ids=["no progress", "range ignored"])
def test_a_read_fails_rather_than_give_wrong_bytes(s3, bucket, proxy, fault):
    bucket.fill({"file": b"0123456789"})
    proxy.on("GET", fault)
    with pytest.raises(Unavailable):
        get(s3, "/file", 3, 2)


def test_presigned_turls_are_opt_in_for_downloads_and_expire(open_s3, bucket):
    bucket.fill({"file": b"data"})
    assert open_s3().direct_protocols(write=False) == []
    s3 = open_s3(presign=True)
    assert (s3.direct_protocols(write=False), s3.direct_protocols(write=True)) == (["http"], [])
    for lifetime, expected in ((600, "600"), (10**9, "604800")):
        url = s3.get_url("/file", "http", lifetime)
        assert parse_qs(urlsplit(url).query)["X-Amz-Expires"] == [expected]
        assert s3.options.secret_key.get_secret_value() not in url


def test_a_refused_record_leaves_no_multipart_upload(s3, proxy, bucket):
    proxy.on("PUT .*srmgw", refuse(403, "AccessDenied"))
    with pytest.raises(PermissionDenied):
        put(s3, "/file", LARGE)
    assert bucket.multiparts() == []
