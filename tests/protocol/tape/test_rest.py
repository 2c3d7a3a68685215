import json

import pytest

from tests.support.srm import codes
from tests.support.tape import store_on_tape
from tests.support.waiting import eventually


def stage(gateway, *paths, **options):
    response = gateway.call("POST", "/api/v1/stage/", {"files": [{"path": path} for path in paths]}, **options)
    assert response.status == 201, response.data
    return response.json["requestId"]


def poll(gateway, id):
    return gateway.call("GET", f"/api/v1/stage/{id}").json


def states(gateway, id):
    return [file["state"] for file in poll(gateway, id)["files"]]


def test_discovery_needs_no_credential_and_the_rest_does(gateway):
    found = gateway.call("GET", "/.well-known/wlcg-tape-rest-api", user=None).json
    assert (found["sitename"], found["endpoints"][0]["version"]) == ("localhost", "v1")
    assert found["endpoints"][0]["uri"] == gateway.url("/api/v1")
    assert gateway.call("POST", "/api/v1/archiveinfo", {"paths": ["/tape"]}, user=None).status == 401


def test_a_stage_request_is_a_bring_online(gateway):
    srm = gateway.srm()
    store_on_tape(srm, "/tape/shared")
    files = [{"path": "//tape/shared", "diskLifetime": "PT1H", "targetedMetadata": {"elsewhere": {"a": 1}}}]
    response = gateway.call("POST", "/api/v1/stage", {"files": files})
    id = response.json["requestId"]
    assert (response.status, response.getheader("Location")) == (201, gateway.url(f"/api/v1/stage/{id}"))
    eventually(lambda: "completedAt" in poll(gateway, id))
    done = poll(gateway, id)
    (file,) = done["files"]
    assert (done["id"], file["path"], file["state"], "error" in file) == (id, "//tape/shared", "COMPLETED", False)
    assert done["createdAt"] <= file["startedAt"] <= file["finishedAt"] == done["completedAt"]
    assert 3400 < srm.status_of_bring_online_request(request_token=id).file_statuses[0].remaining_pin_time <= 3600

    for _ in range(2):
        assert gateway.call("POST", f"/api/v1/release/{id}", {"paths": ["/tape/shared"]}).status == 200
    assert codes(srm.status_of_bring_online_request(request_token=id)) == "SUCCESS / RELEASED"
    assert states(gateway, id) == ["COMPLETED"]
    assert poll(gateway, srm.bring_online("/tape/shared").request_token)["files"][0]["path"] == "/tape/shared"


def test_a_bad_path_fails_alone(gateway):
    gateway.srm().store("/tape/fine")
    bad = ["/tape/missing", "/tape", "relative", "", "/tape/../x", "/tape/a\0b", "/nowhere/a", "/tape/" + "n" * 9000]
    id = stage(gateway, "/tape/fine", *bad)
    fine, *failed = poll(gateway, id)["files"]
    assert (fine["state"], {file["state"] for file in failed}) == ("COMPLETED", {"FAILED"})
    assert [file["path"] for file in failed[:5]] == bad[:5]
    assert all(file["error"] for file in failed)
    assert gateway.call("POST", f"/api/v1/stage/{id}/cancel", {"paths": bad}).status == 200
    assert (
        "readers"
        in gateway.call("GET", f"/api/v1/stage/{stage(gateway, '/tape/fine', user='dave')}", user="dave").data.decode()
    )


def test_cancelling_is_all_or_nothing_and_deleting_forgets(gateway, library):
    store_on_tape(gateway.srm(), "/tape/one", "/tape/two")
    library.set_down(True)
    id = stage(gateway, "/tape/one", "/tape/two")
    eventually(lambda: "down" in poll(gateway, id)["files"][0].get("explanation", ""))
    for action in (f"stage/{id}/cancel", f"release/{id}"):
        refused = gateway.call("POST", f"/api/v1/{action}", {"paths": ["/tape/one", "/tape/other"]})
        assert (refused.status, "/tape/other" in refused.json["detail"]) == (400, True)
    assert states(gateway, id) == ["SUBMITTED", "SUBMITTED"]
    assert gateway.call("POST", f"/api/v1/stage/{id}/cancel", {"paths": ["/tape/one"]}).status == 200
    one, two = poll(gateway, id)["files"]
    assert (one["state"], bool(one["error"]), two["state"], "error" in two) == ("CANCELLED", True, "SUBMITTED", False)
    assert [gateway.call(method, f"/api/v1/stage/{id}", user="bob").status for method in ("GET", "DELETE")] == [403] * 2
    assert [gateway.call(method, f"/api/v1/stage/{id}").status for method in ("DELETE", "GET")] == [200, 404]


def test_archive_info(gateway):
    srm = gateway.srm()
    store_on_tape(srm, "/tape/cold")
    srm.store("/data/disk")
    srm.store("/tape/empty", b"")
    paths = ["/tape/cold", "/data//disk", "/tape/empty", "/tape/missing", "/tape"]
    found = gateway.call("POST", "/api/v1/archiveinfo/", {"paths": paths}).json
    assert [one.pop("path") for one in found] == paths
    assert found[:3] == [{"locality": "TAPE"}, {"locality": "DISK"}, {"locality": "NONE"}]
    assert [list(one) for one in found[3:]] == [["error"], ["error"]]


@pytest.mark.parametrize(
    ("action", "body", "field"),
    [
        ("stage", b"{", "the body"),
        ("stage", {}, "files"),
        ("stage", {"files": []}, "files"),
        ("stage", {"files": [{"path": 7}]}, "files[0].path"),
        ("stage", {"files": [{"path": "/a", "diskLifetime": "soon"}]}, "files[0].diskLifetime"),
        ("stage", {"files": [{"path": "/a", "diskLifetime": "-PT1H"}]}, "files[0].diskLifetime"),
        ("archiveinfo", {"paths": "/a"}, "paths"),
        ("archiveinfo", {"paths": ["/a"] * 10_001}, "a request holds at most 10000"),
    ],
)
def test_bad_json_names_the_field(gateway, action, body, field):
    response = gateway.call("POST", f"/api/v1/{action}", body)
    assert (response.status, response.getheader("Content-Type")) == (400, "application/problem+json")
    assert response.json["detail"].startswith(field)


def test_a_token_reaches_only_what_it_grants(gateway):
    for path in ("/tape/granted", "/tape/private"):
        gateway.srm().store(path)
    wish = json.dumps({"caveats": ["activity:STAGE"]}).encode()
    issued = gateway.call("POST", "/tape/granted", wish, headers={"Content-Type": "application/macaroon-request"})
    bearer = {"user": None, "headers": {"Authorization": f"Bearer {issued.json['macaroon']}"}}
    id = stage(gateway, "/tape/granted", "/tape/private", **bearer)
    own = gateway.call("GET", f"/api/v1/stage/{id}", **bearer).json
    assert [file["state"] for file in own["files"]] == ["COMPLETED", "FAILED"]
    assert gateway.call("DELETE", f"/api/v1/stage/{stage(gateway, '/tape/private')}", **bearer).status == 403
    evict = gateway.call("POST", "/api/v1/release/gfal2-placeholder-id", {"paths": ["/tape/private"]}, **bearer)
    assert evict.status == 403
