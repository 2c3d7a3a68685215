import json
from contextlib import ExitStack, closing, contextmanager

import pytest

from srmgw.protocol.tape.events import STREAMS_PER_USER
from tests.support.tape import locality, store_on_tape
from tests.support.waiting import eventually

API = "/_srmgw/api/tape"


def status(gateway):
    (mount,) = gateway.call("GET", API).json["mounts"]
    return mount


@contextmanager
def listening(gateway, token, after=None):
    """Gives the events as (id, name, data)."""

    def events():
        fields = {}
        for line in response:
            name, _, value = line.decode().rstrip("\n").partition(": ")
            fields[name] = value
            if not name and "event" in fields:
                yield fields.get("id"), fields["event"], json.loads(fields["data"])
                fields = {}

    with closing(gateway.connect("https", "alice")) as connection:
        connection.request("GET", f"{API}/requests/{token}/events", headers={"Last-Event-ID": after} if after else {})
        response = connection.getresponse()
        assert (response.status, response.getheader("Content-Type")) == (200, "text/event-stream")
        yield events()


def test_a_put_is_followed_to_tape_across_a_disconnect_and_a_restart(gateway):
    srm = gateway.srm()
    put = srm.put("/tape/followed", size=4)
    with listening(gateway, put.request_token) as events:
        last, name, data = next(events)
    assert (name, data["path"], data["code"]) == ("open", "/tape/followed", "SPACE_ALLOCATED")
    srm.upload(put.file_statuses[0].transfer_url, b"data")
    srm.put_done("/tape/followed", request_token=put.request_token)
    gateway.kill()
    gateway.start()
    with listening(gateway, put.request_token, last) as events:
        rest = [(id, name, data.get("code")) for id, name, data in events]
    assert rest == [("2", "stored", "FILE_IN_SRM_CACHE"), ("3", "archived", "FILE_ARCHIVED"), (None, "end", None)]
    with listening(gateway, put.request_token) as events:
        assert [name for _, name, _ in events] == ["open", "stored", "archived", "end"]
    url = f"{API}/requests/{put.request_token}/events"
    assert [gateway.call("GET", f"{url}?after={after}").status for after in (3, 4, "x")] == [204, 400, 400]
    assert (gateway.call("GET", url, user="bob").status, gateway.call("GET", f"{API}/requests/x/events").status) == (
        403,
        404,
    )


def test_a_recall_is_followed_through_an_outage(gateway, library):
    srm = gateway.srm()
    store_on_tape(srm, "/tape/recalled")
    library.set_down(True)
    token = srm.bring_online("/tape/recalled").request_token
    with listening(gateway, token) as events:
        next(one for one in events if one[2]["code"] == "MSS_DOWN")
        eventually(lambda: status(gateway)["down"])
        assert status(gateway)["queued"] == 1
        library.set_down(False)
        next(one for one in events if one[1] == "pinned")
        (file,) = gateway.call("GET", f"{API}/requests/{token}").json["files"]
        assert (file["code"], file["size"], file["time_to_service"], file["time_out"] > 0) == (
            "FILE_PINNED",
            100,
            0,
            True,
        )
        srm.release_files(request_token=token)
        assert [name for _, name, _ in events] == ["released", "end"]


def test_one_user_cannot_take_every_stream(gateway):
    gateway.srm().store("/data/pinned")
    url = f"{API}/requests/{gateway.srm('bob').bring_online('/data/pinned').request_token}/events"
    with ExitStack() as opened:

        def follow():
            connection = opened.enter_context(closing(gateway.connect("https", "bob")))
            connection.request("GET", url)
            return opened.enter_context(connection.getresponse()).status

        assert [follow() for _ in range(STREAMS_PER_USER + 1)] == [200] * STREAMS_PER_USER + [429]
    with ExitStack() as opened:
        eventually(lambda: follow() == 200)


def test_only_admins_change_settings_or_list_the_cache(gateway):
    changes = {"cache_size": "2 MB", "clustering": 7, "default_rate": 1000, "transfers": 1}
    assert gateway.call("PATCH", API, changes).status == 403
    assert [gateway.call("GET", f"{API}/{part}").status for part in ("cache", "report")] == [403, 403]
    assert gateway.call("GET", API, user="dave").json == {"mounts": []}
    gateway.tune(**changes)
    expected = {"cache_size": 2 * 10**6, "clustering": 7, "transfer_rate": 1000, "transfers_allowed": 1}
    assert status(gateway).items() >= expected.items()
    gateway.tune(clustering=None, transfers=None)
    assert status(gateway).items() >= {"clustering": 2000, "transfers_allowed": 2, "default_rate": 1000}.items()


@pytest.mark.parametrize(
    "change", [{"clustering": 0}, {"transfers": True}, {"cache_size": None}, {"default_rate": "fast"}, {"drives": 3}]
)
def test_a_bad_setting_is_named_and_changes_nothing(gateway, change):
    before = status(gateway)["cache_size"]
    response = gateway.call("PATCH", API, {"cache_size": 5, **change}, "root")
    assert (response.status, response.json["detail"].partition(":")[0]) == (400, *change)
    assert status(gateway)["cache_size"] == before


def test_the_cache_its_backlog_and_estimates(gateway):
    srm = gateway.srm()
    store_on_tape(srm, "/tape/cold")
    for name in ("first", "second"):
        srm.store(f"/tape/{name}", target_space_token="T1D1")
    eventually(lambda: locality(srm, "/tape/second") == "ONLINE_AND_NEARLINE")
    files = gateway.call("GET", f"{API}/cache?mount=/tape", user="root").json["files"]
    assert files[-1].items() >= {"path": "/tape/second", "size": 4, "archived": True, "kept": True}.items()
    assert sum(file["size"] for file in files) == status(gateway)["cache_used"]
    page = gateway.call("GET", f"{API}/cache?offset={len(files) - 2}&limit=1", user="root").json
    assert page == {"files": files[-2:-1], "more": True}
    assert gateway.call("GET", f"{API}/report", user="root").json["backend"]["mounts"] >= 1
    assert gateway.call("GET", f"{API}?mount=/data").status == 404
    estimate = gateway.call("POST", f"{API}/estimate", {"paths": ["/tape/cold", "/tape/first", "/tape/none"]}).json
    cold, online, missing = estimate["files"]
    assert (estimate["seconds"] >= cold["seconds"] > 0, online["seconds"], "error" in missing) == (True, 0, True)


def test_file_types_and_directories(gateway):
    def make(kind, user="alice", **more):
        response = gateway.call("POST", f"{API}/file-type", {"path": "/tape/x/y/z", "type": kind, **more}, user)
        return response.json.get("lifetime", response.status), gateway.srm().stat("/tape/x/y/z").file_storage_type.name

    assert [
        gateway.call("POST", f"{API}/directories", {"path": "/tape/x/y"}, who).status for who in ("carol", "alice")
    ] == [403, 200]
    gateway.srm().store("/tape/x/y/z")
    assert make("volatile", "carol") == (403, "PERMANENT")
    assert make("volatile", lifetime=5000) == (5000, "VOLATILE")
    assert make("durable", lifetime=6000) == (6000, "DURABLE")
    assert make("permanent") == (403, "DURABLE")
    assert make("permanent", "root") == (-1, "PERMANENT")
