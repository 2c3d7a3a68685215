"""The receiver of MODE E, on links that are played from memory."""

from contextlib import closing
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from srmgw.protocol.gridftp.errors import FtpError
from srmgw.protocol.gridftp.modes import END_OF_DATA, END_OF_FILE, BlockReceiver
from srmgw.protocol.gridftp.reorder import Reorder, Spool
from tests.support.gridftp import block


class PlayedLink:
    host = "sender"

    def __init__(self, data, random):
        self.data, self.random = data, random

    def receive(self, most):
        size = self.random.randint(1, most)
        piece, self.data = self.data[:size], self.data[size:]
        return piece


class PlayedChannel:
    security = None

    def __init__(self, streams, random):
        self.links = [PlayedLink(data, random) for data in streams]
        self.drop, self.random = self.links.remove, random

    def wait(self, links, event):
        if not links:
            raise FtpError(426, "the transfer is too slow")
        return [self.random.choice(links)]

    def count(self, size):
        pass


def receive(streams, random):
    with closing(Reorder(8, Spool(1000))) as reorder:
        return b"".join(BlockReceiver(PlayedChannel(streams, random), reorder))


def deal(pieces, count, random):
    """The pieces of a file, shuffled over `count` streams."""
    blocks = [block(sum(map(len, pieces[:index])), piece) for index, piece in enumerate(pieces)]
    blocks.append(block(count, flags=END_OF_FILE))
    random.shuffle(blocks)
    return [b"".join(blocks[index::count]) + block(0, flags=END_OF_DATA) for index in range(count)]


files = st.lists(st.binary(min_size=1, max_size=9), max_size=12)
randoms = st.integers(0, 1 << 32).map(Random)


@given(files, st.integers(1, 4), randoms)
def test_any_interleaving_gives_the_file(pieces, count, random):
    assert receive(deal(pieces, count, random), random) == b"".join(pieces)


@given(files, st.integers(1, 4), randoms)
def test_a_stream_that_is_cut_anywhere_gives_no_file(pieces, count, random):
    streams = deal(pieces, count, random)
    streams[0] = streams[0][: random.randrange(len(streams[0]))]
    with pytest.raises(FtpError):
        receive(streams, random)
