"""One gateway with two workers and every door."""

import json
import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from srmgw.config import load_config
from srmgw.core.admin.service import Administration
from srmgw.core.settings import UserRule
from srmgw.protocol.monitoring.reports import Reports
from srmgw.protocol.monitoring.srr import vos_of
from srmgw.server import Server
from tests.support.gateway import CHECKOUT, RunningGateway
from tests.support.gridftp import Ftp
from tests.support.https import serving
from tests.support.journal import lines_in
from tests.support.site import LocalSite
from tests.support.tape import tape_settings
from tests.support.waiting import eventually

REPORTS = ["/_srmgw/metrics", "/_srmgw/srr", "/_srmgw/dump", "/_srmgw/api/openapi.json"]
SPACE = {"description": "DATADISK", "mount": "/data", "size": 10**6, "default_for": ["bob"], "writers": ["bob"]}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    directory = tmp_path_factory.mktemp("reports")
    settings = {"mounts": tape_settings(directory)["mounts"], "spaces": [SPACE], "workers": 2}
    with RunningGateway(directory, doors=("srm", "https", "gridftp"), **settings) as gateway:
        yield gateway


def fetch(gateway, path, user="root"):
    response = gateway.https("GET", path, user=user)
    assert response.status == 200, response.data
    return response.data.decode()


def metrics(gateway):
    families = text_string_to_metric_families(fetch(gateway, "/_srmgw/metrics"))
    return {(one.name[6:], *map(one.labels.get, sorted(one.labels))): one.value for f in families for one in f.samples}


def test_health_is_open_and_says_nothing_else(gateway):
    assert json.loads(fetch(gateway, "/_srmgw/health", None)) == {"status": "ok"}


def test_health_fails_once_the_store_is_out_of_reach(tmp_path):
    with closing(LocalSite(tmp_path)) as site:
        health = Reports(Administration(site.gateway), None, None, "", {}, None).health
        with serving(health) as door:
            assert door.ask("GET", "/").status == 200
            site.now += 16
            reply = door.ask("GET", "/")
    assert (reply.status, json.loads(reply.body)) == (503, {"status": "unavailable"})


def test_the_manual_names_every_metric_and_no_other(gateway):
    rows = re.findall(r"^\| (`.*?) \|", (CHECKOUT / "docs/monitoring.md").read_text().partition("| Labels |")[2], re.M)
    documented = set(re.findall(r"`(\w+)`", " ".join(rows))) - {"tsv", "jsonl", "paths"}
    assert documented == set(re.findall(r"^# TYPE srmgw_(\w+)", fetch(gateway, "/_srmgw/metrics"), re.M))


def test_metrics_add_up_over_workers_and_outlast_them(gateway):
    def put(number):
        return gateway.https("PUT", f"/tape/counted{number}", bytes(1000), user="alice").status

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(put, range(24))) == {201}
    eventually(lambda: metrics(gateway).get(("transferred_bytes_total", "upload", "/tape")) == 24_000)
    eventually(lambda: metrics(gateway).get(("transfers_total", "upload", "/tape", "ok")) == 24)
    worker = json.loads(fetch(gateway, "/_srmgw/api/admin/overview"))["workers"][-1]
    os.kill(worker["pid"], signal.SIGKILL)
    eventually(lambda: "starting another" in gateway.log)
    for _ in range(3):
        found = metrics(gateway)
        assert found["transferred_bytes_total", "upload", "/tape"] == 24_000
    requests = sum(value for key, value in found.items() if key[:2] == ("requests_total", "https"))
    assert found["request_duration_seconds_bucket", "https", "+Inf"] == requests > 0
    assert found["mount_up", "posix", "/data"] == found["tape_up", "/tape"] == 1
    assert found["space_size_bytes", "/data", "DATADISK"] == found["cache_size_bytes", "/tape"] == 10**6
    assert ("backend_report", "mounts", "/tape") in found


def test_every_door_logs_alike_and_no_secret(gateway):
    alice, start = gateway.srm(), len(gateway.log)
    alice.store("/data/logged", b"12345")
    get = alice.get("/data/logged")
    turl = get.file_statuses[0].transfer_url
    asked = {"Content-Type": "application/macaroon-request"}
    macaroon = json.loads(gateway.https("POST", "/data/logged", b"{}", asked, "bob").data)["macaroon"]
    assert gateway.https("GET", turl).data == gateway.https("GET", f"/data/logged?authz={macaroon}").data == b"12345"
    assert gateway.https("GET", f"{turl}0").status == 403
    with Ftp(gateway.ports["gridftp"], "carol") as ftp:
        ftp.get("RETR /data/logged")
        ftp.code("DELE /data/logged")

    def seen():
        lines = lines_in(gateway.log[start:])
        names = ("door", "op", "result", "user", "bytes")
        return {" ".join(map(line.get, names)) for line in lines if line.get("path") == "/data/logged"}

    eventually(lambda: len(seen()) >= 9)
    assert seen() == {
        *(f"srm {name} SRM_SUCCESS alice 0" for name in ("srmPrepareToPut", "srmPutDone", "srmPrepareToGet")),
        *("https PUT 201 alice 5", "https GET 200 alice 5", "https GET 200 bob 5"),
        *("gridftp RETR 226 carol 5", "gridftp DELE 550 carol 0"),
        next(line for line in seen() if line.startswith("https POST 200 bob")),
    }
    failures = eventually(lambda: "DELE" in (text := fetch(gateway, "/_srmgw/api/admin/failures")) and text)
    assert "carol is not among the writers of /data" in failures
    for secret in (turl[-32:], macaroon[-20:], get.request_token):
        assert secret not in gateway.log + failures


def test_the_trials_with_which_gfal_prepares_an_upload_are_no_failures(gateway):
    for door, url in {"srm": gateway.surl, "https": gateway.url, "gridftp": gateway.gsiftp}.items():
        gateway.clients().gfal("copy", "-f", "-p", gateway.config.as_uri(), url(f"/data/tried/{door}/deep/a"))
    gateway.https("GET", "/data/tried/missing", user="alice")
    failures = eventually(lambda: json.loads(fetch(gateway, "/_srmgw/api/admin/failures?path=/data/tried"))["failures"])
    assert [one["path"] for one in failures] == ["/data/tried/missing"]


def test_a_refused_certificate_is_among_the_failures(gateway):
    with pytest.raises(OSError):  # noqa: PT011
        gateway.https("GET", "/data", user=gateway.pki.expired_proxy("late"))
    eventually(lambda: "CN=late" in fetch(gateway, "/_srmgw/api/admin/failures?containing=expired"))


def test_srr_and_the_dump_agree_with_what_is_stored(gateway):
    gateway.https("MKCOL", "/data/reported", user="bob")
    gateway.https("PUT", "/data/reported/a%20b", b"Wikipedia", user="bob")
    service = json.loads(fetch(gateway, "/_srmgw/srr", "carol"))["storageservice"]
    assert [one["interfacetype"] for one in service["storageendpoints"]] == ["srm", "https", "gsiftp"]
    (share,) = service["storageshares"]
    assert 0 <= service["latestupdate"] - share.pop("timestamp") < 60
    figures = {"totalsize": 10**6, "usedsize": 9, "numberoffiles": 1}
    assert share == {"name": "DATADISK", "vos": ["atlas"], "path": ["/data"], "assignedendpoints": ["all"], **figures}
    modified = int((gateway.data / "reported/a b").stat().st_mtime)
    dump = "/_srmgw/dump?path=/data/reported"
    assert fetch(gateway, dump, "carol") == f"/data/reported/a b\t9\t11e60398\t{modified}\tONLINE\n"
    assert json.loads(fetch(gateway, f"{dump}&format=jsonl"))["checksums"] == {"adler32": "11e60398"}
    assert [gateway.https("GET", url, user="dave").status for url in (dump, f"{dump}&format=xml")] == [403, 400]


def test_vos_come_from_fqans_groups_and_the_rules_of_users():
    rules = [UserRule(fqan="/cms/Role=production", user="cmsprd"), UserRule(dn="/CN=a", user="a")]
    assert vos_of(["cmsprd", "/lhcb/user", "atlas", "a"], rules) == ["atlas", "cms", "lhcb"]


def test_openapi_is_valid_and_has_every_route(gateway):
    document = json.loads(fetch(gateway, "/_srmgw/api/openapi.json", "carol"))
    validate(document)
    described = {
        (method.upper(), path): one for path, item in document["paths"].items() for method, one in item.items()
    }
    assert [route for route, one in described.items() if not one["summary"]] == []
    server = Server(load_config(gateway.config))
    try:
        served = {(method, pattern.replace("*}", "}")) for method, pattern in server.build_router().routes}
    finally:
        server.gateway.close()
    not_json = ("/_srmgw/turl/", "/_srmgw/static/")
    assert {route for route in served if not route[1].startswith(not_json)} - {("GET", "/_srmgw")} == set(described)

    for (method, path), one in described.items():
        url = re.sub(r"\{\w+\}", "0", path)
        if "security" not in one:
            assert gateway.https(method, url).status == 401, url
        if "/admin/" in path:
            assert gateway.https(method, url, b"" if method != "GET" else None, user="alice").status == 403, url


def test_reports_need_a_credential_until_a_setting_opens_them(gateway):
    def statuses(user, headers=None):
        return [gateway.https("GET", path, headers=headers, user=user).status for path in REPORTS]

    assert (statuses(None), statuses("stranger"), statuses("dave")) == ([401] * 4, [403] * 4, [200] * 4)
    asked = {"Content-Type": "application/macaroon-request"}
    narrow = json.loads(gateway.https("POST", "/data/one", b"{}", asked, "root").data)["macaroon"]
    assert statuses(None, {"Authorization": f"Bearer {narrow}"}) == [403, 403, 403, 200]
    eventually(lambda: gateway.log.count("serves gridftp") > gateway.log.count("starting another") + 1)
    gateway.configure(monitoring={"public": ["srr"], "readers": ["cms"]})
    gateway.process.send_signal(signal.SIGHUP)
    eventually(lambda: gateway.log.count("reloaded users") == 2)
    assert (statuses(None), statuses("alice")) == ([401, 200, 401, 401], [403, 200, 403, 403])
    assert statuses("carol") == statuses("root") == [200] * 4
