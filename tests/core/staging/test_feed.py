import pytest

from srmgw.core.errors import Refusal
from tests.support.tape import on_both_databases


def told(feed):
    return [(number, change.path[6:], change.step) for number, change in feed.poll()]


@on_both_databases
def test_listeners_share_one_numbered_history(tape):
    put = tape.alice.put("/tape/a", "/tape/b", "/tape/none/c")
    first = tape.site.gateway.tape.follow(tape.site.principal(), put.request_token)
    assert told(first) == [(1, "a", "open"), (2, "b", "open"), (3, "none/c", "failed")]
    second = tape.site.gateway.tape.follow(tape.root, put.request_token, after=2)
    tape.alice.upload(put.file_statuses[0].transfer_url, b"data")
    tape.alice.put_done("/tape/a", request_token=put.request_token)
    tape.alice.abort_files("/tape/b", request_token=put.request_token)
    assert told(second) == [(3, "none/c", "failed"), (4, "a", "stored"), (5, "b", "aborted")]
    assert (told(second), second.ended) == ([], False)
    tape.site.settle()
    assert (told(first), first.ended) == ([(4, "a", "stored"), (5, "b", "aborted"), (6, "a", "archived")], True)
    assert (told(second), second.ended) == ([(6, "a", "archived")], True)
    tape.site.advance(1)
    tape.site.advance(8 * 86400)
    with pytest.raises(Refusal, match="no request has the token"):
        first.poll()


@pytest.mark.parametrize(
    ("path", "data", "space"), [("/tape/a", b"data", "T0D1"), ("/tape/a", b"", None), ("/data/a", b"data", None)]
)
def test_the_story_of_a_file_that_never_goes_to_tape_ends_when_it_is_stored(tape, path, data, space):
    feed = tape.site.gateway.tape.follow(
        tape.root, tape.alice.store(path, data, target_space_token=space).request_token
    )
    assert (told(feed), feed.ended) == ([(1, "a", "stored")], True)


def test_a_file_that_is_replaced_before_it_migrates_is_never_called_archived(tape):
    first = tape.alice.store("/tape/a")
    tape.site.now += 1
    tape.alice.store("/tape/a", b"newer", overwrite="ALWAYS")
    tape.site.settle()
    feed = tape.site.gateway.tape.follow(tape.root, first.request_token)
    assert (told(feed), feed.ended) == ([(1, "a", "stored")], True)
