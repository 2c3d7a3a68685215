"""COPY against far ends that do what the test tells them to."""

import json
import re
import threading

import pytest

from srmgw.protocol.http.messages import Response
from tests.support.gateway import RunningGateway
from tests.support.https import Wire, client_context, serving
from tests.support.waiting import eventually

MARKER = r"Perf Marker\nTimestamp: \d+\nStripe Index: 0\nStripe Bytes Transferred: (\d+)\nTotal Stripe Count: 1\nEnd\n"
DIGEST = {"Digest": "adler32=00620062"}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with RunningGateway(tmp_path_factory.mktemp("site"), copy={"allow_networks": ["127.0.0.0/8"]}) as gateway:
        (gateway.data / "a").write_text("a")
        yield gateway


@pytest.fixture
def copy(gateway):
    return lambda path, user="alice", **headers: gateway.https("COPY", path, headers=headers, user=user)


def last_line(reply):
    assert reply.status == 202, reply.data
    return reply.data.decode().splitlines()[-1]


def test_a_pull_reports_markers_and_forwards_only_transfer_headers(gateway, copy):
    seen = []

    def source(request):
        seen.append((request.path, request.headers.get("authorization"), request.client.credential()))
        return Response(200, DIGEST, b"a")

    with serving(source) as far:
        url = far.url.replace("https", "davs") + "/a%2520b"
        reply = copy("/data/pulled", Source=url, Credential="gridsite", TransferHeaderAuthorization="Bearer far")
    assert reply.headers["Content-Type"] == "text/perf-marker-stream"
    assert re.fullmatch(f"(?:{MARKER})+success: Created\n", reply.data.decode())[1] == "1"
    assert set(seen) == {("/a%20b", "Bearer far", None)}
    assert (gateway.data / "pulled").read_text() == "a"


@pytest.mark.parametrize(
    ("answer", "required", "stored"),
    [
        (Response(200, {}, b"a"), "false", True),
        (Response(200, {}, b"a"), "true", False),
        (Response(200, DIGEST, b"b"), "false", False),
        (Response(200, {}, [b"short"], 1 << 20), "false", False),
        (Response(404), "false", False),
    ],
)
def test_only_a_whole_and_verified_pull_is_stored(gateway, copy, tmp_path, answer, required, stored):
    with serving(lambda _: answer) as far:
        line = last_line(copy(f"/data/{tmp_path.name}", Source=far.url + "/a", RequireChecksumVerification=required))
    assert line.startswith("success: " if stored else "failure: ")
    assert (gateway.data / tmp_path.name).exists() == stored
    assert gateway.https("HEAD", f"/data/{tmp_path.name}", user="alice").status == (200 if stored else 404)


def test_a_push_that_arrives_damaged_is_removed(copy):
    methods = []

    def target(request):
        methods.append(request.method)
        request.read(10)
        return Response(201 if request.method == "PUT" else 200, {"Digest": "adler32=00000002"})

    with serving(target) as far:
        line = last_line(copy("/data/a", Destination=far.url + "/a"))
    assert re.fullmatch("failure: .*00620062.*", line)
    assert ("PUT" in methods, methods[-1]) == (True, "DELETE")


def test_hanging_up_cancels_a_pull(gateway):
    started, abandoned = threading.Event(), threading.Event()

    def stalling(request):
        yield b"a"
        started.set()
        if request.client.gone(60):
            abandoned.set()

    with serving(lambda request: Response(200, DIGEST, stalling(request), 2)) as far:
        with Wire(gateway.ports["https"], client_context(gateway.pki.ca_dir, gateway.proxy("alice"))) as wire:
            assert wire.begin("COPY", "/data/cancelled", {"Source": far.url + "/a"}).reply_head().status == 202
            assert started.wait(60)
        assert abandoned.wait(60)
    assert eventually(lambda: gateway.https("HEAD", "/data/cancelled", user="alice").status == 404)


def test_what_cannot_work_is_refused_before_the_far_end_is_asked(copy):
    asked = []
    with serving(asked.append) as far:
        url = far.url + "/a"
        refusals = [
            (400, copy("/data/new")),
            (400, copy("/data/new", Source=url, Destination=url)),
            (400, copy("/data/new", Source="file:///data/a")),
            (400, copy("/data/new", Source=url, Credential="password")),
            (400, copy("/data/new", Source=url, RequireChecksumVerification="perhaps")),
            (400, copy("/data/new", Source=url, TransferHeaderRange="bytes=0-0")),
            (401, copy("/data/new", None, Source=url)),
            (403, copy("/data/new", "carol", Source=url)),
            (403, copy("/data/a", "dave", Destination=url)),
            (403, copy("/_srmgw/turl/1-" + "0" * 32, None, Source=url)),
            (404, copy("/data/missing", Destination=url)),
            (409, copy("/data/missing/new", Source=url)),
            (412, copy("/data/a", Source=url, Overwrite="F")),
        ]
    assert [reply.status for _, reply in refusals] == [status for status, _ in refusals]
    assert not asked


def test_webdav_copies_a_file_or_a_tree_within_the_namespace(gateway, copy):
    (gateway.data / "tree/sub").mkdir(parents=True)
    assert copy("/data/a", Destination=gateway.url("/data/tree/sub/a")).status == 201
    assert copy("/data/a", Destination="/data/tree/sub/a").status == 204
    assert copy("/data/a", Destination="/data/tree/sub/a", Overwrite="F").status == 412
    assert copy("/data/tree", Destination="/data/tree2").status == 201
    assert (gateway.data / "tree2/sub/a").read_text() == "a"
    refused = copy("/data/a", "carol", Destination="/data/b")
    assert (refused.status, "writers" in json.loads(refused.data)["detail"]) == (403, True)
