from concurrent.futures import ThreadPoolExecutor

from benchmarks.faults import Node
from tests.support.journal import lines_in
from tests.support.site import posix_mount
from tests.support.srm import code, items
from tests.support.waiting import eventually


def test_stats_of_hung_storage_time_out_and_give_their_threads_back(tmp_path):
    gateway = Node(tmp_path, mounts={"/hung": posix_mount(tmp_path / "hung", timeout=1)}, srm={"threads": 2})
    for root in (gateway.data, tmp_path / "hung"):
        (root / "a").write_text("abc")

    def stat(path):
        return gateway.srm().ls(path, num_of_levels=0)

    with gateway, ThreadPoolExecutor(3) as clients:
        (tmp_path / "hung.hang").touch()
        answers = list(clients.map(stat, ["/hung/a"] * 3))
        assert [code(answer) for answer in answers] == ["INTERNAL_ERROR"] * 3
        assert items(stat("/data/a"))[0].size == 3
        (tmp_path / "hung.hang").unlink()
        assert items(stat("/hung/a"))[0].size == 3
        eventually(lambda: len(lines_in(gateway.log)) >= 5)
    lines = lines_in(gateway.log)
    assert [line["result"] for line in lines] == ["SRM_INTERNAL_ERROR"] * 3 + ["SRM_SUCCESS"] * 2
    assert all("did not answer in 1 s" in line["cause"] for line in lines[:3])
