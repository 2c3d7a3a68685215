import pytest
from hypothesis import given
from hypothesis import strategies as st

from srmgw.protocol.http.digests import format_digest, parse_digest, promised_checksums, wanted_digest
from srmgw.protocol.http.errors import HttpError
from srmgw.protocol.http.ranges import MAX_RANGES, parse_ranges

MD5_OF_A = "0cc175b9c0f1b6a831c399e269772661"


@pytest.mark.parametrize(
    ("header", "spans"),
    [
        ("bytes=0-0", [(0, 1)]),
        ("bytes=90-", [(90, 10)]),
        ("bytes=90-500", [(90, 10)]),
        ("bytes=-5", [(95, 5)]),
        ("Bytes=-500", [(0, 100)]),
        ("bytes=50-59, 0-9,,200-", [(50, 10), (0, 10)]),
        ("bytes=0-,0-,0-", None),
        ("bytes=5-4", None),
        ("bytes=\u0661-\u0662", None),
        ("bytes=" + "9" * 5000 + "-", None),
        ("lines=0-1", None),
        (None, None),
    ],
)
def test_ranges(header, spans):
    assert parse_ranges(header, 100) == spans


@pytest.mark.parametrize("header", ["bytes=100-", "bytes=-0", "bytes=" + "0-0," * (MAX_RANGES + 1)])
def test_unsatisfiable_ranges(header):
    with pytest.raises(HttpError) as refused:
        parse_ranges(header, 100)
    assert (refused.value.status, refused.value.headers) == (416, {"Content-Range": "bytes */100"})


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)).map(sorted), max_size=1), st.integers(1, 30))
def test_ranges_select_what_slices_do(pairs, size):
    content = bytes(range(size))
    header = "bytes=-3," + ",".join(f"{first}-{last}" for first, last in pairs)
    found = [content[offset : offset + length] for offset, length in parse_ranges(header, size)]
    assert found == [content[-3:], *filter(None, (content[first : last + 1] for first, last in pairs))]


@given(st.text("0123456789-, ", max_size=12), st.integers(0, 50))
def test_no_range_leaves_the_file(text, size):
    try:
        spans = parse_ranges("bytes=" + text, size) or []
    except HttpError:
        spans = []
    assert all(offset >= 0 and 0 < length <= size - offset for offset, length in spans)


@pytest.mark.parametrize(
    ("header", "algorithm"),
    [
        ("ADLER32", "adler32"),
        ("sha-256, MD5;q=0.3, crc32c;q=0.5", "crc32c"),
        ("md5, adler32", "md5"),
        ("adler32;q=0", None),
        ("sha-512", None),
        (None, None),
    ],
)
def test_wanted_digest(header, algorithm):
    assert wanted_digest(header) == algorithm


def test_md5_is_written_in_base64_and_read_in_either_form():
    header = format_digest({"adler32": "00620062", "md5": MD5_OF_A})
    assert header == "adler32=00620062,md5=DMF1ucDxtqgxw5niaXcmYQ=="
    assert parse_digest(header) == parse_digest(f"ADLER32=620062, sha=x, md5={MD5_OF_A}")


def test_promised_checksums():
    headers = {"repr-digest": "adler=:AGIAYg==:", "content-md5": "DMF1ucDxtqgxw5niaXcmYQ=="}
    assert promised_checksums(headers) == {"adler32": "00620062", "md5": MD5_OF_A}


@pytest.mark.parametrize("header", ["adler32=xyz", "adler32", "md5=YQ==", "md5=\u00e9="])
def test_a_malformed_digest_is_an_error(header):
    with pytest.raises(ValueError, match=header[:3]):
        parse_digest(header)
