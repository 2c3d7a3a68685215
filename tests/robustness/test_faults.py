import pytest

from benchmarks.fault_clients import Ledger, content, key_of
from benchmarks.faults import run_trial


@pytest.mark.timeout(600)
@pytest.mark.parametrize(("database", "nodes"), [("postgresql", 2), ("sqlite", 1)])
def test_nothing_acknowledged_is_lost(tmp_path, database, nodes):
    report = run_trial(tmp_path, kills=4, database=database, nodes=nodes, seed=1, workers=2, clients=4)
    assert not report["violations"], "\n".join(report["violations"])
    assert {"kill_worker", "kill_node", "hang_storage", "fill_disk"} <= set(report["faults"])


def test_the_ledger_notices_a_lost_file_and_a_partial_one():
    def cut_off():
        raise ConnectionError

    ledger = Ledger()
    ledger.change(lambda _: {"a": "first"}, lambda: None)
    with pytest.raises(ConnectionError):
        ledger.change(lambda _: {"a": "second"}, cut_off)
    ledger.saw("a", "first")
    ledger.saw("a", "second")
    with pytest.raises(AssertionError):
        ledger.saw("a", None)
    with pytest.raises(AssertionError):
        key_of(content("first")[:-1])
