"""`srmgw admin`, `explain` and `dashboard`, beside a running gateway."""

import json
from contextlib import suppress

import pytest
from click.testing import CliRunner

from srmgw.cli.main import main
from tests.support.gateway import RunningGateway
from tests.support.issuer import Issuer
from tests.support.site import dn
from tests.support.srm import codes
from tests.support.waiting import eventually

ISSUER = Issuer()


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    directory = tmp_path_factory.mktemp("admin")
    security = {"issuers": [ISSUER.settings(directory, prefix="/data", user="root")]}
    spaces = [{"description": "SCRATCH", "mount": "/data", "size": "5 MB"}]
    with RunningGateway(directory, security=security, spaces=spaces) as gateway:
        yield gateway


@pytest.fixture
def run(gateway):
    def run(*arguments, status=0, stdin=None):
        environment = {"SRMGW_CONFIG": str(gateway.config)}
        result = CliRunner().invoke(main, list(map(str, arguments)), stdin, environment, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in arguments else result.output

    return run


def test_each_listing_has_a_table_and_json(gateway, run):
    alice = gateway.srm()
    alice.store("/data/listed")
    token = alice.get("/data/listed", "/data/absent").request_token
    eventually(lambda: run("admin", "failures", "--json"))
    for command, shown in {
        "requests": token,
        "requests --failed --user alice --kind get /data": "1 pinned",
        f"request {token[:8]}": "/data/absent does not exist",
        "pins /data": "/data/listed",
        "failures --user alice": "/data/absent does not exist",
        "spaces": "SCRATCH",
        "mounts": "posix",
        "workers": str(gateway.process.pid),
    }.items():
        assert shown in run("admin", *command.split())
        assert shown.removeprefix("1 ") in json.dumps(run("admin", *command.split(), "--json"))
    assert run("admin", "overdue", "--json") == []
    assert run("admin", "dump", "--format", "paths", "/data/listed") == "/data/listed\n"
    assert run("admin", "unpin", "/data", "--json") == {"released": 1}
    assert "no request has the token" in run("admin", "abort", "0123456789", status=1)
    assert "give one of" in run("admin", "abort", status=2)


def test_a_download_under_way_is_listed_and_cut_off(gateway, run):
    with (gateway.data / "huge").open("wb") as file:
        file.truncate(1 << 36)
    connection = gateway.connect("https", "carol")
    connection.request("GET", "/data/huge")
    response = connection.getresponse()
    (transfer,) = eventually(lambda: run("admin", "transfers", "--json"))
    assert [transfer[key] for key in ("kind", "user", "path", "door")] == ["download", "carol", "/data/huge", "https"]
    assert "68.7 GB" in run("admin", "transfers")
    run("admin", "abort", "--transfer", transfer["id"])
    with suppress(OSError):
        eventually(lambda: not response.read(1 << 20))
    assert response.length > 0
    connection.close()
    eventually(lambda: "an admin aborted the transfer" in run("admin", "failures", "/data/huge"))


def test_bans_and_read_only_mounts_reach_the_gateway_and_are_explained(gateway, run):
    def put():
        return gateway.https("PUT", "/data/switched", b"x", user="bob").status

    def explained():
        return run("explain", "overwrite", "/data/switched", "--dn", dn("bob"), status=1).splitlines()[-1]

    opened = gateway.srm("bob").put("/data/opened")
    assert "requests: 1" in run("admin", "ban", "bob", "--reason", "floods", "--abort")
    eventually(lambda: put() == 403)
    assert ("floods" in run("admin", "bans"), explained()) == (True, "Denied by bans.")
    run("admin", "unban", "bob")
    eventually(lambda: put() < 300)
    assert codes(gateway.srm("bob").poll(opened)) == "ABORTED / ABORTED"
    run("admin", "read-only", "/data")
    eventually(lambda: put() == 403)
    assert run("admin", "mounts", "--json")[0]["read_only"]
    assert explained() == "Denied by srmgw admin read-only."
    run("admin", "read-only", "/data", "--off")
    eventually(lambda: put() < 300)
    assert "not one of the mounts: /data" in run("admin", "read-only", "/dat", status=1)


def test_explain_verifies_proxies_and_tokens(gateway, run):
    def rules(*arguments, status, stdin=None):
        found = run("explain", "write", "/data/new", *arguments, "--json", status=status, stdin=stdin)
        assert found["allowed"] == (status == 0)
        return [step["rule"] for step in found["steps"]], found["steps"][-1]["detail"]

    allowing = ["the credential", "users[0]", "mounts./data.writers", "the ACL of /data"]
    assert rules("--proxy", gateway.proxy("alice"), status=0)[0] == allowing
    assert "not mapped" in rules("--proxy", gateway.proxy("stranger"), status=1)[1]
    assert "expired" in rules("--proxy", gateway.pki.expired_proxy("alice"), status=1)[1]
    assert "no readable PEM" in rules("--proxy", gateway.config, status=1)[1]
    assert "the token" in rules("--token", "-", stdin=ISSUER.token("storage.create:/"), status=0)[0]
    assert "does not grant UPLOAD" in rules("--token", "-", stdin=ISSUER.token("storage.read:/"), status=1)[1]
    assert rules("--token", "-", stdin="nönsense", status=1)[0] == ["the credential"]
    assert not (gateway.data / "new").exists()


def test_both_commands_print_a_link_that_signs_in(gateway, run):
    own = run("dashboard", gateway.url("/_srmgw/"), "--proxy", gateway.proxy("bob"), "--ca-dir", gateway.pki.ca_dir)
    for link, is_admin in ((own, False), (run("admin", "dashboard"), True)):
        page, _, code = link.strip().partition("#sign-in=")
        answer = gateway.https("POST", "/_srmgw/api/session", json.dumps({"code": code}), {"X-Srmgw-Page": "1"})
        assert (page, json.loads(answer.data)["admin"]) == (gateway.url("/_srmgw/"), is_admin)
        assert code not in gateway.log
