import pytest
from hypothesis import given
from hypothesis import strategies as st
from srmgw_sftp.packets import HAS_MORE, Attributes, Kind, Long, Reply, pack

from srmgw.contract import NotFound, StorageError, Unavailable

numbers = st.integers(0, 2**32 - 1)


def test_a_request_is_spelt_as_in_the_draft():
    expected = "00000017 05 00000007 00000002c3a9 0000000100000000 00000009"
    assert pack(Kind.READ, 7, "é", Long(2**32), 9) == bytes.fromhex(expected)


@given(st.integers(0, 2**64 - 1), numbers, numbers, st.binary())
def test_attributes_are_read_to_their_end(size, mode, mtime, extra):
    packet = pack(Kind.ATTRS, 15 | HAS_MORE, Long(size), 1, 2, mode, 3, mtime, 1, "name", extra)
    reply = Reply(packet[4:]).expect(Kind.ATTRS)
    assert reply.attributes() == Attributes(size, mode, mtime)
    assert not reply


@given(st.data())
def test_a_cut_reply_is_an_outage(data):
    packet = pack(Kind.ATTRS, 13, Long(1), 2, 3, 4)[4:]
    with pytest.raises(Unavailable, match="not SFTP"):
        Reply(packet[: data.draw(st.integers(0, len(packet) - 1))]).attributes()


@given(st.integers(0, 40))
def test_only_one_status_means_a_missing_file_and_none_quotes_the_server(code):
    with pytest.raises(StorageError) as raised:
        Reply(pack(Kind.STATUS, code, "/private/path", "en")[4:]).expect(Kind.ATTRS)
    assert isinstance(raised.value, NotFound) == (code == 2)
    assert "private" not in str(raised.value)
