import hashlib
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from srmgw.contract import ALGORITHMS, ChecksumMismatch, Digester, compare_checksums, normalise_checksum


def digest(*chunks):
    digester = Digester(ALGORITHMS)
    for chunk in chunks:
        digester.update(chunk)
    return digester


@pytest.mark.parametrize(
    ("data", "algorithm", "value"),
    [(b"", "adler32", "00000001"), (b"a", "adler32", "00620062"), (b"123456789", "crc32c", "e3069283")],
)
def test_known_values(data, algorithm, value):
    assert digest(data).checksums()[algorithm] == value


@given(st.lists(st.binary()))
def test_how_a_stream_is_cut_does_not_matter(chunks):
    data, digester = b"".join(chunks), digest(*map(memoryview, chunks))
    assert digester.size == len(data)
    assert digester.checksums() == {
        "adler32": f"{zlib.adler32(data):08x}",
        "crc32c": digest(data).checksums()["crc32c"],
        "md5": hashlib.md5(data).hexdigest(),
    }


def test_dropped_zeros_and_capitals_are_accepted():
    assert normalise_checksum("adler32", "62006A") == "0062006a"


@pytest.mark.parametrize("value", ["", "123456789", "0x62", "62\n", "\u0661"])
def test_what_is_not_a_checksum_is_refused(value):
    with pytest.raises(ValueError, match="hex digits"):
        normalise_checksum("adler32", value)


def test_only_shared_algorithms_are_compared():
    compare_checksums({"adler32": "1", "md5": "2"}, {"adler32": "1", "crc32c": "3"})
    with pytest.raises(ChecksumMismatch, match="md5 is 3, and should be 2"):
        compare_checksums({"adler32": "1", "md5": "2"}, {"adler32": "1", "md5": "3"})
