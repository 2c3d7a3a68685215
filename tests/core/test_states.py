from hypothesis import given
from hypothesis import strategies as st

from srmgw.core.errors import Reason, Refusal
from srmgw.core.states import NEXT, Kind, Phase, State, Tally
from srmgw.protocol.srm.handlers.statuses import Statuses
from srmgw.protocol.srm.permitted import ITEM_CODES, REQUEST_CODES


def test_every_state_is_reached_and_every_live_one_can_end():
    assert {State.QUEUED}.union(*NEXT.values()) == set(State)
    assert all(following - NEXT.keys() for following in NEXT.values())


@given(st.sampled_from(Kind), st.dictionaries(st.sampled_from(State), st.integers(1, 5), min_size=1))
def test_a_request_is_settled_exactly_when_no_file_is_unfinished(kind, states):
    tally = Tally(kind, states)
    phase = tally.phase()
    assert (phase in (Phase.QUEUED, Phase.IN_PROGRESS)) == bool(tally.unfinished)
    assert (phase is Phase.SUCCESS) == (tally.unfinished + tally.failed == 0)
    assert (phase in (Phase.FAILURE, Phase.ABORTED)) == (tally.failed == tally.total)


def test_no_reason_becomes_a_success_or_a_code_that_the_operation_lacks():
    for operation, permitted in REQUEST_CODES.items():
        for reason in Reason:
            refusal, statuses = Refusal(reason, "why"), Statuses(operation)
            assert statuses.of_request(refusal).status_code in permitted - {"SRM_SUCCESS"}
            if operation in ITEM_CODES:
                assert statuses.of_item(refusal).status_code in ITEM_CODES[operation] - {"SRM_SUCCESS"}
