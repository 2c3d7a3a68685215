import pytest

from tests.support.srm import code, codes, policy
from tests.support.tape import content, locality, on_both_databases

# What is left of a file in each class once everything that may go has gone.
RESTING = {"T1D0": "NEARLINE", "T1D1": "ONLINE_AND_NEARLINE", "T0D1": "ONLINE"}


def squeeze(tape):
    tape.site.settle()
    tape.tune(cache_size=1)
    tape.site.settle()
    tape.tune(cache_size=10**6)


@on_both_databases
def test_each_class_keeps_its_copies_and_changes_into_every_other(tape):
    moves = {f"/tape/{old}-{new}": (old, new) for old in RESTING for new in RESTING if old != new}
    for path, (old, _) in moves.items():
        tape.alice.store(path, content(path), target_space_token=old)
    squeeze(tape)
    assert [locality(tape.alice, path) for path in moves] == [RESTING[old] for old, _ in moves.values()]
    for path, (old, new) in moves.items():
        change = tape.alice.change_space_for_files(path, target_space_token=new)
        assert (code(change) == "SUCCESS") == (old != "T1D0")
        tape.until(lambda change=change: code(change) == "SUCCESS" or code(poll(tape, change)) == "SUCCESS")
    squeeze(tape)
    for path, (_, new) in moves.items():
        # A tape copy that is no longer needed stays until the file is removed.
        assert locality(tape.alice, path) == RESTING["T1D1" if new == "T0D1" else new], path
        assert list(tape.alice.stat(path).space_tokens) == [new]
    assert [10**9 - tape.alice.space(token).unused_size for token in RESTING] == [200] * 3
    assert codes(tape.alice.purge_from_space("/tape/T1D0-T0D1", space_token="T0D1")) == "FAILURE / LAST_COPY"


def poll(tape, change):
    return tape.alice.status_of_change_space_for_files_request(request_token=change.request_token)


@pytest.mark.parametrize(
    ("wanted", "resting"),
    [(None, "NEARLINE"), (policy("REPLICA"), "ONLINE"), (policy("CUSTODIAL", "ONLINE"), "ONLINE_AND_NEARLINE")],
)
def test_a_file_in_no_space_follows_its_policy(tape, wanted, resting):
    tape.alice.store("/tape/a", target_file_retention_policy_info=wanted)
    squeeze(tape)
    assert locality(tape.alice, "/tape/a") == resting


def test_a_purge_drops_only_a_spare_copy_that_nobody_else_has_pinned(tape):
    def purge():
        return codes(tape.alice.purge_from_space("/tape/a", space_token="T1D0"))

    tape.alice.store("/tape/a", target_space_token="T1D0")
    assert purge() == "FAILURE / LAST_COPY"
    tape.site.settle()
    own = tape.alice.bring_online("/tape/a")
    tape.bob.bring_online("/tape/a")
    assert (purge(), codes(tape.alice.poll(own))) == ("FAILURE / FILE_BUSY", "SUCCESS / SUCCESS")
    tape.bob.release_files("/tape/a")
    assert (purge(), locality(tape.alice, "/tape/a")) == ("SUCCESS / SUCCESS", "NEARLINE")


def test_a_file_purged_from_tape1disk1_no_longer_claims_to_be_online(tape):
    tape.alice.store("/tape/a", target_space_token="T1D1")
    tape.site.settle()
    tape.alice.release_files("/tape/a", do_remove=True)
    assert locality(tape.alice, "/tape/a") == "ONLINE_AND_NEARLINE"
    assert codes(tape.alice.purge_from_space("/tape/a", space_token="T1D1")) == "SUCCESS / SUCCESS"
    found = tape.alice.stat("/tape/a")
    assert (found.file_locality.name, found.retention_policy_info) == ("NEARLINE", policy("CUSTODIAL", "NEARLINE"))
    assert tape.alice.space("T1D1").unused_size == 10**9
