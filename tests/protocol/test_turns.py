import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

import pytest

from srmgw.protocol.turns import Turns

LARGE, SMALL = 1 << 20, 1 << 14


def take(turn, size):
    with turn(size):
        return True


@pytest.mark.parametrize(("cores", "at_once"), [(1, 1), (2, 1), (8, 7)])
def test_transfers_leave_a_core_and_small_requests_do_not_queue(cores, at_once):
    turns = Turns(cores)
    with ThreadPoolExecutor(4) as pool, ExitStack() as held:
        for _ in range(at_once):
            held.enter_context(turns.to_encrypt(LARGE))
        queued = [pool.submit(take, turn, LARGE) for turn in (turns.to_encrypt, turns.to_decrypt)]
        assert all(pool.submit(take, turn, SMALL).result(60) for turn in (turns.to_encrypt, turns.to_decrypt))
        assert not wait(queued, 0.05).done
        held.close()
        assert all(one.result(60) for one in queued)


def test_a_turn_ends_with_an_error_too():
    turns = Turns(2)
    for turn in (turns.to_encrypt, turns.to_decrypt):
        with pytest.raises(ConnectionError), turn(LARGE):
            raise ConnectionError
    after = threading.Thread(target=take, args=(turns.to_decrypt, LARGE), daemon=True)
    after.start()
    after.join(60)
    assert not after.is_alive()
