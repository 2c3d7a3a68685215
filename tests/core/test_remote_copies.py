"""srmCopy with a far end that misbehaves. Real servers are in tests/client/test_copies.py."""

import base64
import hashlib
import random
import threading

import pytest
import sqlalchemy as sa

from srmgw.contract import Credential
from srmgw.core.store.schema import nodes, requests
from srmgw.protocol.srm import types as t
from srmgw.protocol.srm.calls import Call
from srmgw.protocol.srm.handlers.caller import Endpoint
from srmgw.protocol.srm.service import SrmService
from tests.support.far import FarServer, adler32, far_ends
from tests.support.pki import shared_pki
from tests.support.site import dn
from tests.support.srm import Srm, codes, surl, tree
from tests.support.waiting import eventually

DATA = random.Random(0).randbytes(1 << 20)
sqlite_only = pytest.mark.parametrize("state_url", ["sqlite"], indirect=True)


@pytest.fixture
def site(open_site):
    site = open_site()
    site.gateway.remote_ends.connect(far_ends(), b"host key")
    return site


@pytest.fixture
def far():
    with FarServer() as server:
        server.files["/a"] = DATA
        yield server


def finish(site, srm, first):
    """Through every retry."""
    for _ in range(4):
        site.advance(10)
    return srm.poll(first)


def why(answer):
    return answer.file_statuses[0].status.explanation


def delegating(site):
    def exchange(body):
        proxy = shared_pki().proxy("alice").read_bytes()
        call = Call(body, Credential(dn("alice")), "tests", "127.0.0.1", proxy)
        return SrmService(site.gateway, Endpoint("localhost", 8443))(call).body

    return Srm(exchange, None, None)


def credentials(site):
    with site.gateway.store.reading() as connection:
        return [bytes(one) for one in connection.scalars(sa.select(requests.c.credential)) if one]


def test_a_pull_is_stored_with_its_checksum_and_charged_to_its_space(site, alice, far):
    token = alice.reserve(3 << 20).space_token
    done = finish(site, alice, alice.copy((f"{far.root}/a", "/data/a"), target_space_token=token))
    assert codes(done) == "SUCCESS / SUCCESS"
    assert (done.file_statuses[0].source_surl, done.file_statuses[0].file_size) == (f"{far.root}/a", len(DATA))
    assert (alice.fetch("/data/a"), alice.stat("/data/a").checksum_value) == (DATA, adler32(DATA))
    assert alice.space(token).unused_size == 2 << 20


@sqlite_only
@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda ask: ask.answer(200, DATA[:1000], length=1 << 20), "closed the connection early"),
        (lambda ask: ask.answer(200, DATA, Digest="adler32=620062"), "should be 00620062"),
        (lambda ask: ask.answer(200, DATA, **{"Content-MD5": "A" * 22 + "=="}), "checksum mismatch: md5"),
        (lambda ask: ask.answer(200, DATA, Digest="adler32=zz"), "malformed digest"),
        (lambda ask: ask.answer(206, DATA[:10]), "answered 206"),
        (lambda ask: ask.answer(403, b"no\x01\r\nway"), "answered 403 Forbidden: no? way"),
        (lambda ask: ask.answer(302, Location="file:///a"), "no http or https URL"),
        (lambda ask: ask.answer(302, Location="/a"), "redirected more than 10 times"),
        (lambda ask: ask.wfile.write(b"220 ready\r\n\r\n"), "does not answer in HTTP"),
    ],
)
def test_a_bad_source_leaves_no_file_charges_no_space_and_is_named(site, alice, far, answer, cause):
    far.on["GET /a"] = answer
    token = alice.reserve(3 << 20).space_token
    done = finish(site, alice, alice.copy((f"{far.root}/a", "/data/a"), target_space_token=token))
    assert codes(done).startswith("FAILURE / ")
    assert why(done).startswith(f"the source {far.root}/a failed: ")
    assert cause in why(done)
    assert (alice.names("/data"), site.leftovers(), alice.space(token).unused_size) == ([], [], 3 << 20)


@sqlite_only
def test_a_checksum_that_only_head_gives_is_compared_too(site, alice, far):
    far.digests = False
    md5 = base64.b64encode(hashlib.md5(b"other").digest()).decode()
    far.on["HEAD /a"] = lambda ask: ask.answer(200, DATA, Digest=f"md5={md5}")
    assert "checksum mismatch: md5" in why(finish(site, alice, alice.copy((f"{far.root}/a", "/data/a"))))


@sqlite_only
def test_a_source_with_no_checksum_passes_unless_one_is_required(site, alice, far):
    far.digests, required = False, [t.ExtraInfo(key="verified", value="true")]
    refused = finish(site, alice, alice.copy((f"{far.root}/a", "/data/a"), source_storage_system_info=required))
    assert "a checksum is required" in why(refused)
    assert codes(finish(site, alice, alice.copy((f"{far.root}/a", "/data/a")))) == "SUCCESS / SUCCESS"


@sqlite_only
def test_a_failure_here_is_blamed_on_the_destination(site, alice, far):
    token = alice.reserve(1000).space_token
    done = finish(site, alice, alice.copy((f"{far.root}/a", "/data/a"), target_space_token=token))
    assert codes(done) == "FAILURE / NO_FREE_SPACE"
    assert why(done).startswith("the destination /data/a failed: ")


@sqlite_only
@pytest.mark.parametrize(
    ("given", "sent"), [("a%20b", "a%20b"), ("a b", "a%20b"), ("a%2520b", "a%2520b"), ("é", "%C3%A9")]
)
def test_the_source_sees_its_name_encoded_once(site, alice, far, given, sent):
    far.files[f"/{sent}"] = b"a"
    assert codes(finish(site, alice, alice.copy((f"{far.root}/{given}", "/data/a")))) == "SUCCESS / SUCCESS"
    assert far.lines == [f"GET /{sent}"]


@sqlite_only
def test_what_cannot_work_is_refused_in_the_first_answer(site, alice, far):
    here, url = (site.data / "kept").as_uri(), f"{far.root}/a"
    alice.store("/data/kept")
    for pair, expected, cause in [
        ((here, "/data/a"), "NOT_SUPPORTED / FAILURE", "file: URLs are not supported"),
        (("/data/kept", here), "NOT_SUPPORTED / FAILURE", "file: URLs are not supported"),
        ((url, url), "NOT_SUPPORTED / FAILURE", "one end of a copy must be"),
        ((f"gsiftp://127.0.0.1:{far.server_port}/a", "/data/a"), "FAILURE / AUTHORIZATION_FAILURE", "delegated none"),
        (("http:///a", "/data/a"), "FAILURE / INVALID_PATH", "needs a host"),
        ((url, "/data/kept"), "FAILURE / DUPLICATION_ERROR", "exists"),
        ((url, "/data/no/parent"), "FAILURE / INVALID_PATH", "/data/no"),
        (("/data/missing", url), "FAILURE / INVALID_PATH", "/data/missing"),
    ]:
        first = alice.copy(pair)
        assert (codes(first), cause in why(first)) == (expected, True), why(first)
    assert codes(site.srm("carol").copy((url, "/data/a"))) == "FAILURE / AUTHORIZATION_FAILURE"
    assert codes(site.srm("dave").copy(("/data/kept", url))) == "FAILURE / AUTHORIZATION_FAILURE"
    split = [t.ExtraInfo(key="header-X", value="a\nY: b")]
    assert "cannot carry" in why(alice.copy((url, "/data/a"), source_storage_system_info=split))
    site.settle()
    assert far.seen == []


@sqlite_only
def test_the_guard_holds_for_names_and_for_redirects(site, alice, far):
    site.gateway.remote_ends.connect(far_ends(["127.0.0.2/32"]), b"host key")
    with FarServer("127.0.0.2") as allowed:
        allowed.on["GET /a"] = lambda ask: ask.answer(307, Location=f"{far.root}/a")
        hosts = [f"http://{host}:{far.server_port}" for host in ("localhost", "2130706433", "[::ffff:127.0.0.1]")]
        for root in (far.root, allowed.root, *hosts):
            done = finish(site, alice, alice.copy((f"{root}/a", "/data/a")))
            assert codes(done) == "FAILURE / AUTHORIZATION_FAILURE"
            assert "copy.allow_networks" in why(done)
    assert (far.seen, allowed.lines) == ([], ["GET /a"])


@sqlite_only
def test_a_passing_failure_is_retried_and_a_final_one_is_not(site, alice, far):
    far.on["GET /a"] = lambda ask: ask.answer(503)
    first = alice.copy((f"{far.root}/a", "/data/a"), (f"{far.root}/missing", "/data/b"))
    site.settle()
    assert codes(alice.poll(first)) == "REQUEST_INPROGRESS / REQUEST_QUEUED INVALID_PATH"
    assert why(alice.poll(first)).startswith("will be tried again: the source")
    del far.on["GET /a"]
    assert codes(finish(site, alice, first)) == "PARTIAL_SUCCESS / SUCCESS INVALID_PATH"
    assert sorted(far.lines) == ["GET /a", "GET /a", "GET /missing"]


@sqlite_only
def test_a_silent_source_times_out_and_the_tries_are_counted(open_site, far):
    site = open_site(limits={"copy_attempts": 2})
    site.gateway.remote_ends.connect(far_ends(timeout=0.1), b"host key")
    far.on["GET /a"] = lambda ask: ask.stall()
    done = finish(site, site.srm(), site.srm().copy((f"{far.root}/a", "/data/a")))
    assert "was silent for 0.1 seconds" in why(done)
    assert eventually(lambda: far.lines == ["GET /a"] * 2)


@sqlite_only
def test_no_more_copies_run_than_the_limit(open_site, far):
    site, release = open_site(limits={"copies": 2}), threading.Event()
    site.gateway.remote_ends.connect(far_ends(), b"host key")
    far.on["GET /a"] = lambda ask: release.wait() and ask.as_usual()
    first = site.srm().copy(*((f"{far.root}/a", f"/data/{number}") for number in range(4)))
    for _ in range(2):
        site.gateway.copy_runner.start_due()
        eventually(lambda: len(far.seen) == 2)
    assert codes(site.srm().poll(first)).split(" / ")[1].split() == ["REQUEST_INPROGRESS"] * 2 + ["REQUEST_QUEUED"] * 2
    release.set()
    assert codes(finish(site, site.srm(), first)) == "SUCCESS /" + " SUCCESS" * 4


def test_one_users_stalled_copies_leave_a_slot_to_others(open_site, far):
    site, release = open_site(limits={"copies": 4}), threading.Event()
    site.gateway.remote_ends.connect(far_ends(), b"host key")
    far.files["/b"] = DATA
    far.on["GET /a"] = lambda ask: release.wait() and ask.as_usual()
    alice, bob = site.srm("alice"), site.srm("bob")
    stalled = alice.copy(*((f"{far.root}/a", f"/data/{number}") for number in range(5)))
    try:
        site.gateway.copy_runner.start_due()
        assert codes(alice.poll(stalled)).split(" / ")[1].split() == ["REQUEST_INPROGRESS"] * 3 + ["REQUEST_QUEUED"] * 2
        late = bob.copy((f"{far.root}/b", "/data/b"))
        site.gateway.copy_runner.start_due()
        eventually(lambda: codes(bob.poll(late)) == "SUCCESS / SUCCESS")
    finally:
        release.set()
    assert codes(finish(site, alice, stalled)) == "SUCCESS /" + " SUCCESS" * 5


@sqlite_only
def test_a_pull_is_aborted_by_its_far_url_while_the_source_is_silent(site, alice, far):
    far.on["GET /a"] = lambda ask: (ask.answer(200, DATA, length=9 << 20), ask.stall())
    first = alice.copy((f"{far.root}/a", "/data/a"))
    site.gateway.copy_runner.start_due()
    eventually(lambda: why(alice.poll(first)) == f"{len(DATA)} bytes copied")
    assert codes(alice.abort_files(f"{far.root}/a", request_token=first.request_token)) == "SUCCESS / SUCCESS"
    assert codes(finish(site, alice, first)) == "ABORTED / ABORTED"
    assert (alice.names("/data"), site.leftovers()) == ([], [])


def test_a_push_arrives_and_overwrites_only_when_asked(site, alice, far):
    alice.store("/data/a", b"new")
    pair = ("/data/a", f"{far.root}/a")
    refused = finish(site, alice, alice.copy(pair))
    assert (codes(refused), far.files["/a"]) == ("FAILURE / DUPLICATION_ERROR", DATA)
    assert why(refused).startswith(f"the destination {far.root}/a failed")
    for _ in range(2):
        done = finish(site, alice, first := alice.copy(pair, overwrite="WHEN_FILES_ARE_DIFFERENT"))
        assert (codes(done), far.files["/a"], far.lines.count("PUT /a")) == ("SUCCESS / SUCCESS", b"new", 1)
    asked = alice.status_of_copy_request(request_token=first.request_token, target_surls=[pair[1]])
    assert [(one.source_surl, one.target_surl) for one in asked.file_statuses] == [(surl("/data/a"), pair[1])]


@sqlite_only
def test_a_pull_passes_over_a_file_that_is_the_same(site, alice, far):
    alice.store("/data/a", DATA)
    done = finish(site, alice, alice.copy((f"{far.root}/a", "/data/a"), overwrite="WHEN_FILES_ARE_DIFFERENT"))
    assert (codes(done), "GET /a" in far.lines) == ("SUCCESS / SUCCESS", False)


@sqlite_only
@pytest.mark.parametrize(("digests", "cause"), [(True, "checksum mismatch"), (False, "holds 3 of the 4 bytes")])
def test_a_push_that_arrives_damaged_is_removed(site, alice, far, digests, cause):
    far.digests = digests
    far.on["PUT /b"] = lambda ask: (far.files.update({"/b": ask.receive()[1:]}), ask.answer(201))
    alice.store("/data/a")
    assert cause in why(finish(site, alice, alice.copy(("/data/a", f"{far.root}/b"))))
    assert "/b" not in far.files


@sqlite_only
def test_a_failed_overwrite_leaves_the_far_file_that_it_did_not_touch(site, alice, far):
    far.on["PUT /a"] = lambda ask: (ask.receive(), ask.answer(507))
    alice.store("/data/a")
    done = finish(site, alice, alice.copy(("/data/a", f"{far.root}/a"), overwrite="ALWAYS"))
    assert (codes(done), far.files["/a"]) == ("FAILURE / NO_FREE_SPACE", DATA)


@sqlite_only
def test_an_aborted_push_is_removed_from_the_far_end(site, alice, far):
    far.on["PUT /b"] = lambda ask: (far.files.update({"/b": ask.receive(10)}), ask.stall())
    alice.store("/data/a", DATA)
    first = alice.copy(("/data/a", f"{far.root}/b"))
    site.gateway.copy_runner.start_due()
    assert far.stalled.wait(60)
    alice.abort_request(request_token=first.request_token)
    assert codes(finish(site, alice, first)) == "ABORTED / ABORTED"
    assert "/b" not in far.files


@sqlite_only
@pytest.mark.parametrize(("left", "outcome"), [(DATA[:10], "SUCCESS"), (b"a stranger's", "DUPLICATION_ERROR")])
def test_a_retried_push_replaces_its_own_remnant_and_no_other_file(site, alice, far, left, outcome):
    far.on["PUT /b"] = lambda ask: (ask.receive(), ask.answer(503))
    alice.store("/data/a", DATA)
    first = alice.copy(("/data/a", f"{far.root}/b"))
    site.settle()
    far.files["/b"], far.on = left, {}
    assert codes(finish(site, alice, first)).endswith(f"/ {outcome}")
    assert far.files["/b"] == (DATA if outcome == "SUCCESS" else left)


def test_a_far_listing_cannot_reach_outside_the_target(site, alice, far):
    def listing(ask):
        ask.receive()
        item = "<response><href>/d/{}</href><getcontentlength>1</getcontentlength>{}</response>".format
        entries = item("", "<collection/>") + "".join(item(name, "") for name in ("ok", "%2e%2e", "a%01"))
        ask.answer(207, f'<multistatus xmlns="DAV:">{entries}</multistatus>'.encode())

    far.on["PROPFIND /d"], far.files["/d/ok"] = listing, b"a"
    done = finish(site, alice, alice.copy((f"{far.root}/d", "/data/d"), option=tree()))
    assert codes(done) == "PARTIAL_SUCCESS / SUCCESS SUCCESS INVALID_PATH"
    assert (alice.names("/data"), alice.names("/data/d")) == (["d"], ["ok"])


def test_secrets_are_sealed_at_rest_and_erased_after_use(site, far):
    alice, header = delegating(site), [t.ExtraInfo(key="header-Authorization", value="Bearer sesame")]
    first = alice.copy((f"{far.root}/a", "/data/a"), source_storage_system_info=header)
    (sealed,) = credentials(site)
    on_disk = sealed + b"".join(path.read_bytes() for path in site.directory.glob("state.db*"))
    assert b"PRIVATE KEY" not in on_disk
    assert b"sesame" not in on_disk
    site.restart()
    site.gateway.remote_ends.connect(far_ends(), b"host key")
    assert codes(finish(site, alice, first)) == "SUCCESS / SUCCESS"
    assert (far.seen[0].headers["Authorization"], credentials(site)) == ("Bearer sesame", [])


@sqlite_only
def test_a_host_with_another_secret_leaves_the_copy_to_the_others(site, far):
    alice = delegating(site)
    first = alice.copy((f"{far.root}/a", "/data/a"))
    site.gateway.remote_ends.connect(far_ends(), b"another key")
    other = {
        "id": "other",
        "host": "other.example.org",
        "machine": site.gateway.nodes.all()[0].machine + " other",
        "pid": 1,
        "birth": "",
        "serves": True,
    }
    site.gateway.store.execute(nodes.insert().values(**other, started_at=site.now + 1, seen_at=site.now))
    site.settle()
    assert "waiting for the host" in why(alice.poll(first))
    site.advance(3600)
    assert "copy.secret" in why(finish(site, alice, first))
    assert (far.seen, credentials(site)) == ([], [])


@sqlite_only
def test_messages_leave_out_a_urls_secrets(site, alice, far):
    far.on["GET /a?authz=sesame"] = lambda ask: ask.answer(403, b"bad token in /a?authz=sesame")
    url = far.root.replace("//", "//me:sesame@") + "/a?authz=sesame"
    done = finish(site, alice, alice.copy((url, "/data/a")))
    assert "403" in why(done)
    assert "sesame" not in why(done)
