import json

import pytest
from click.testing import CliRunner

from srmgw.cli.main import main
from tests.support.gateway import RunningGateway
from tests.support.srm import code
from tests.support.tape import locality, store_on_tape, tape_settings
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    directory = tmp_path_factory.mktemp("admin")
    with RunningGateway(directory, **tape_settings(directory)) as running:
        yield running


@pytest.fixture
def tape(gateway):
    return lambda *words: CliRunner().invoke(main, ["admin", "--config", str(gateway.config), "tape", *words])


def test_a_change_reaches_the_running_gateway(gateway, tape):
    srm = gateway.srm()
    srm.store("/tape/a")
    eventually(lambda: locality(srm, "/tape/a") == "ONLINE_AND_NEARLINE")
    assert tape("cache").output.split()[-7:-3] == ["4", "B", "yes", "no"]
    assert [file["path"] for file in json.loads(tape("cache", "--json").output)["files"]] == ["/tape/a"]
    shown = tape("set", "--cache-size", "3", "--clustering", "5", "--default-rate", "2 GB", "--transfers", "1").output
    assert {"clustering 5", "default rate 2 GB/s", "cache size 3 B"} <= {
        " ".join(s.split()) for s in shown.splitlines()
    }
    eventually(lambda: locality(srm, "/tape/a") == "NEARLINE")
    (status,) = json.loads(tape("--json", "set", "--reset", "--cache-size", "1 MB").output)["mounts"]
    assert status.items() >= {"clustering": 2000, "transfers_allowed": 2, "cache_used": 0}.items()
    assert json.loads(tape("report", "--json").output)["backend"]["files_written"] >= 1


def test_each_file_gets_its_own_answer(gateway, tape):
    store_on_tape(gateway.srm(), "/tape/cold")
    estimate = tape("estimate", "/tape/cold", "/tape/missing", "--json")
    cold, missing = json.loads(estimate.output)["files"]
    assert (estimate.exit_code, cold["seconds"] > 0, "does not exist" in missing["error"]) == (1, True, True)
    for kind in ("volatile", "durable", "permanent"):
        assert tape("make", kind, "/tape/cold").exit_code == 0
        assert gateway.srm().stat("/tape/cold").file_storage_type.name == kind.upper()


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (["set"], "name a setting"),
        (["set", "--clustering", "0"], "clustering: "),
        (["set", "--cache-size", "lots"], "is not a size"),
        (["status", "--mount", "/data"], "not among the mounts with tape: /tape"),
    ],
)
def test_a_mistake_is_explained(tape, words, text):
    result = tape(*words)
    assert (result.exit_code != 0, text in result.stderr) == (True, True), result.output


def test_a_command_leaves_the_spaces_of_the_running_gateway_alone(gateway, tape):
    gateway.configure(spaces=[])
    assert "transfers allowed" in tape("status").output
    assert code(gateway.srm().put("/tape/b", target_space_token="T1D0")) == "SUCCESS"
