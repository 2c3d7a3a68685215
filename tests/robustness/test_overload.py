from benchmarks.overload import DOORS, POLITE_CALLS, run_scenes


def test_a_crowd_is_served_or_told_to_retry_and_starves_nobody(tmp_path):
    report = dict(run_scenes(tmp_path, clients=60))
    for door in DOORS:
        assert set(report[f"all_at_once {door}"]["told"]) <= {"served", "try again"}
        assert report[f"all_at_once {door}"]["told"]["served"] >= 16
        for scene in ("hung_storage", "storage_known_to_hang"):
            assert report[f"{scene} {door}"]["told"] == {"try again": 60}
        for scene in ("hung_storage", "slow_clients", "greedy_user"):
            assert report[f"{scene} {door}"]["other_user"]["told"] == {"served": POLITE_CALLS}
