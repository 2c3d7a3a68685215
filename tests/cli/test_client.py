import json
import os
import random
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

from srmgw.cli.main import main
from tests.support.far import LOOPBACK, FarServer, adler32, clear_grid_environment
from tests.support.gateway import RunningGateway
from tests.support.issuer import Issuer
from tests.support.ports import free_port
from tests.support.waiting import eventually

DATA = random.Random(0).randbytes(1_500_000)
issuer = Issuer()


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    directory = tmp_path_factory.mktemp("gateway")
    settings = {
        "spaces": [{"description": "DATADISK", "mount": "/data", "size": "1 GB"}],
        "security": {"issuers": [issuer.settings(directory, prefix="/data", user="robot", groups=["atlas"])]},
    }
    with RunningGateway(directory, doors=("srm", "https", "gridftp"), copy=LOOPBACK, **settings) as running:
        (running.data / "file").write_bytes(DATA)
        yield running


@pytest.fixture(autouse=True)
def _alice(gateway, monkeypatch, tmp_path):
    clear_grid_environment(monkeypatch)
    monkeypatch.setenv("X509_USER_PROXY", str(gateway.proxy("alice")))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tree/sub/empty").mkdir(parents=True)
    (tmp_path / "tree/a b").write_bytes(DATA)
    (tmp_path / "tree/sub/100%").write_bytes(b"a")


def srmgw(*arguments, exits=0):
    done = CliRunner().invoke(main, list(map(str, arguments)), prog_name="srmgw", catch_exceptions=False)
    assert done.exit_code == exits, done.output
    return done


def as_json(*arguments, exits=0):
    return json.loads(srmgw(*arguments, "--json", exits=exits).stdout)


def refused(*arguments):
    return srmgw(*arguments, exits=1).stderr


def contents(top):
    return {str(path.relative_to(top)): path.is_file() and path.read_bytes() for path in top.rglob("*")}


@pytest.mark.parametrize("door", ["surl", "url", "gsiftp"])
def test_a_session_through_each_door(gateway, tmp_path, door):
    def at(path=""):
        return getattr(gateway, door)(f"/data/{door}{path}")

    srmgw("mkdir", "-p", at("/x/y"))
    assert "exists" in refused("mkdir", at("/x"))
    assert srmgw("cp", "-r", "tree", at()).stdout.startswith("Copied 2 files, 1.5 MB in ")
    assert contents(gateway.data / door / "tree") == contents(tmp_path / "tree")
    assert srmgw("ls", "-R", at("/tree")).stdout.splitlines() == ["a b", "sub/", "sub/100%", "sub/empty/"]
    assert srmgw("ls", "-l", at("/tree")).stdout.split()[:2] == ["-", str(len(DATA))]
    (facts,) = as_json("stat", "--checksum", "adler32", at("/tree/a%20b"))
    assert (facts["name"], facts["size"], facts["checksums"]) == ("a b", len(DATA), {"adler32": adler32(DATA)})
    assert [one["verified"] for one in as_json("cp", "-r", at("/tree"), "back")] == [True, True]
    assert contents(tmp_path / "back") == contents(tmp_path / "tree")
    srmgw("mv", at("/tree/a%20b"), at("/x"))
    assert [(one["name"], one["type"]) for one in as_json("ls", at("/x"))] == [("a b", "file"), ("y", "directory")]
    assert "use -r" in refused("rm", at("/x"))
    refused("rm", "-d", at("/x"))
    assert (gateway.data / door / "x/a b").read_bytes() == DATA
    srmgw("rm", "-r", at())
    assert not (gateway.data / door).exists()
    assert f"/data/{door}: " in refused("rm", at())
    srmgw("rm", "-f", at())


def test_nothing_is_overwritten_unless_asked_and_update_sends_only_changes(gateway, tmp_path):
    target = gateway.surl("/data/update/deep/")
    srmgw("cp", "-rp", "tree", target)
    (tmp_path / "tree/sub/100%").write_bytes(b"b")
    assert refused("cp", "-r", "tree", target).count("overwriting was not asked for") == 2
    outcomes = {one["source"]: one["status"] for one in as_json("cp", "-ru", "tree", target)}
    assert outcomes == {"tree/a b": "skipped", "tree/sub/100%": "copied"}
    assert contents(gateway.data / "update/deep/tree") == contents(tmp_path / "tree")


def test_one_failure_does_not_stop_the_others(gateway, tmp_path):
    os.mkfifo(tmp_path / "tree/pipe")
    (tmp_path / "tree/loop").symlink_to(".")
    files = as_json("cp", "-rp", "missing", "tree", gateway.surl("/data/some/"), exits=1)
    assert sorted(one["source"] for one in files if one["status"] == "failed") == ["missing", "tree/loop", "tree/pipe"]
    assert (gateway.data / "some/tree/a b").read_bytes() == DATA


def test_copies_between_servers_through_here_and_by_a_third_party(gateway):
    srmgw("cp", gateway.gsiftp("/data/file"), gateway.surl("/data/relayed"))
    with FarServer() as far:
        (pushed,) = as_json("cp", "--third-party", gateway.surl("/data/relayed"), f"{far.root}/a")
        assert (pushed["status"], pushed["size"]) == ("copied", len(DATA))
        srmgw("cp", "--third-party", f"{far.root}/a", gateway.surl("/data/"))
        assert "404" in refused("cp", "--third-party", f"{far.root}/b", gateway.surl("/data/"))
    assert (gateway.data / "a").read_bytes() == DATA


def test_a_server_with_no_checksum_is_reported_and_a_passing_failure_is_retried(tmp_path):
    with FarServer(digests=False) as far:
        far.files["/a"] = b"data"
        far.on["GET /a"] = lambda ask: (far.on.clear(), ask.answer(503))
        done = srmgw("cp", "--progress", f"{far.root}/a", ".")
        assert "1 with no checksum to compare" in done.stdout
        assert "1/1 files" in done.stderr
        assert "a checksum is required" in refused("cp", "--require-checksum", f"{far.root}/a", "b")
    assert sorted(os.listdir(tmp_path)) == ["a", "tree"]


def test_a_token_alone_is_enough_for_https(gateway, monkeypatch):
    monkeypatch.delenv("X509_USER_PROXY")
    assert "401" in refused("ls", gateway.url("/data"))
    monkeypatch.setenv("BEARER_TOKEN", issuer.token("storage.read:/ storage.create:/"))
    srmgw("cp", "tree/a b", gateway.url("/data/by-token"))
    assert (gateway.data / "by-token").read_bytes() == DATA


def test_spaces(gateway):
    server = f"localhost:{gateway.ports['srm']}"
    srmgw("cp", "--space", "DATADISK", "tree/a b", gateway.surl("/data/spaced"))
    (disk,) = as_json("space", server, "DATADISK")
    assert (disk["total"], disk["used"]) == (10**9, len(DATA))
    assert as_json("stat", gateway.surl("/data/spaced"))[0]["space_tokens"] == [disk["token"]]
    (mine,) = as_json("space", server, "mine", "--reserve", "2 MB", "--lifetime", 600, "--retention", "replica")
    assert (mine["total"], 0 < mine["lifetime_left"] <= 600) == (2 * 10**6, True)
    assert "3.0 MB" in srmgw("space", server, mine["token"], "--resize", "3MB").stdout
    srmgw("space", server, "mine", "--release")
    assert "no space has that description" in refused("space", server, "mine")
    assert "not a size" in srmgw("space", server, "--reserve", "lots", exits=2).stderr


def test_stage_pins_until_it_is_released(gateway):
    srmgw("cp", "-r", "tree", top := gateway.surl("/data/staged"))
    (request,) = as_json("stage", "-r", "--lifetime", 500, top)
    assert [(one["state"], 0 < one["pin_left"] <= 500) for one in request["files"]] == [("online", True)] * 2
    srmgw("stage", "--release", request["token"], top)
    (later,) = as_json("stage", "--status", request["token"], top)
    assert [one["state"] for one in later["files"]] == ["released"] * 2
    assert "SRM_INVALID_PATH" in refused("stage", gateway.surl("/data/missing"))


def test_ping(gateway):
    answer = as_json("ping", gateway.surl("/"))
    assert (answer["version"], sorted(answer["protocols"])) == ("v2.2", ["gsiftp", "https"])


def test_mistakes_get_one_clear_line(gateway):
    file = gateway.surl("/data/file")
    for arguments, cause in [
        (("ping", f"127.0.0.1:{free_port()}"), "Connection refused"),
        (("ping", "--proxy", gateway.pki.expired_proxy("alice"), file), "make a new proxy"),
        (("ls", "--proxy", gateway.proxy("dave"), file), "SRM_AUTHORIZATION_FAILURE"),
        (("ls", "tree"), "is not a URL"),
        (("cp", "tree", file), "use -r"),
        (("cp", "-f", file, file), "onto or into itself"),
        (("cp", "-r", "tree", "tree/sub"), "onto or into itself"),
        (("cp", "tree/a b", "root://localhost//a"), "not supported"),
        (("cp", file, "no/such/directory"), "the destination no/such/directory failed: No such file"),
        (("cp", file, file, "tree/a b"), "not a directory"),
        (("mv", file, gateway.url("/data/other")), "one server"),
        (("rm", "-r", gateway.surl("/")), "root of the server"),
    ]:
        (line,) = refused(*arguments).splitlines()
        assert line.startswith(f"srmgw {arguments[0]}: ")
        assert cause in line


def test_a_terminated_download_leaves_nothing_and_the_core_is_never_imported(tmp_path):
    with FarServer() as far:
        far.files["/a"] = DATA
        far.on["GET /a"] = lambda ask: (ask.answer(200, DATA, length=2 * len(DATA)), ask.stall())
        command = [sys.executable, "-X", "importtime", "-m", "srmgw", "cp", f"{far.root}/a", "a"]
        with open("imports", "w") as imports, subprocess.Popen(command, stderr=imports) as process:
            eventually(lambda: list(tmp_path.glob(".srmgw-*")), 120)
            process.send_signal(signal.SIGTERM)
    assert (process.returncode, sorted(os.listdir(tmp_path))) == (1, ["imports", "tree"])
    imported = {line.rpartition("|")[2].strip() for line in (tmp_path / "imports").read_text().splitlines()}
    assert "OpenSSL" in imported
    assert not imported & {"sqlalchemy", "twisted", "rich", "srmgw.core.gateway"}
