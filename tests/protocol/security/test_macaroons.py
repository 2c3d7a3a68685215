import pytest
from hypothesis import given
from hypothesis import strategies as st

from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.principal import Activity, Grant, Principal
from srmgw.protocol.security.macaroons import MAX_SECONDS, Caller, Macaroons

KEY = bytes(32)
ALICE = Caller(Principal("alice", ("atlas",), ("/atlas",), "/CN=Alice", admin=True), expires_at=10**6)
PATHS = ["/", "/a", "/a/b", "/ab", "/c"]

macaroons = Macaroons(KEY, clock=lambda: 0)
activity_sets = st.frozensets(st.sampled_from(Activity), min_size=1)


def test_a_macaroon_is_its_requester_on_one_path_and_no_admin():
    token, _ = macaroons.issue(ALICE, "/a", ["activity:LIST, DOWNLOAD", "activity:DOWNLOAD,UPLOAD", "path:b"], 60)
    grant = Grant("/a/b", frozenset({Activity.DOWNLOAD, Activity.READ_METADATA}))
    assert macaroons.verify(token) == Caller(
        Principal("alice", ("atlas",), ("/atlas",), "/CN=Alice", False, (grant,)), 60
    )


@given(st.lists(st.builds(Grant, st.sampled_from(PATHS), activity_sets)), st.sampled_from(PATHS), activity_sets)
def test_a_macaroon_allows_exactly_what_was_both_held_and_asked_for(held, path, activities):
    requester = Principal("alice", grants=tuple(held))
    asked = Principal("alice", grants=(Grant(path, activities | {Activity.READ_METADATA}),))
    issued = attempt(macaroons.issue, Caller(requester, 100), path, [f"activity:{','.join(activities)}"], None)
    bearer = Principal("alice", grants=()) if isinstance(issued, Refusal) else macaroons.verify(issued[0]).principal
    for case in ((activity, where) for activity in Activity for where in PATHS):
        assert bearer.is_granted(*case) == (requester.is_granted(*case) and asked.is_granted(*case))


@pytest.mark.parametrize(
    ("own_expiry", "seconds", "caveats", "expiry"),
    [(30, 60, [], 30), (10**6, 10**9, [], MAX_SECONDS), (10**6, 60, ["before:1970-01-01T00:00:10Z"], 10)],
)
def test_the_earliest_expiry_holds(own_expiry, seconds, caveats, expiry):
    token, promised = macaroons.issue(Caller(ALICE.principal, own_expiry), "/a", caveats, seconds)
    assert promised == macaroons.verify(token).expires_at == expiry
    with pytest.raises(Refusal, match="expired"):
        Macaroons(KEY, clock=lambda: expiry).verify(token)


@pytest.mark.parametrize("caveat", ["ip:10.0.0.0/8", "activity:FLY", "before:soon", "path:../b", ""])
def test_a_caveat_that_cannot_be_kept_is_refused(caveat):
    assert attempt(macaroons.issue, ALICE, "/a", [caveat], 60).reason in (Reason.INVALID_REQUEST, Reason.INVALID_PATH)


def test_forgeries_are_refused():
    token, _ = macaroons.issue(ALICE, "/a", [], 60)
    forgeries = [token[:place] + letter + token[place + 1 :] for place in range(len(token)) for letter in "Aé"]
    forgeries.append(Macaroons(b"another key", clock=lambda: 0).issue(ALICE, "/a", [], 60)[0])
    assert {attempt(macaroons.verify, each).reason for each in forgeries if each != token} == {Reason.UNAUTHENTICATED}
