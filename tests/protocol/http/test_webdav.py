import json
import os
from urllib.parse import quote, unquote

import pytest
from lxml import etree, html

from srmgw.protocol.http.authentication import Authenticator
from srmgw.protocol.http.routes import build_router
from srmgw.protocol.security.tokens import TokenVerifier
from tests.support.hsm import ScriptedTape
from tests.support.https import serving
from tests.support.waiting import eventually

NAMES = ["a b", "a#b", "a+b", "a%b", "a%20b", "a?b", "é", "a&b<c>"]


@pytest.fixture
def dav(door):
    return lambda *request, user="alice", **named: door.ask(*request, user=user, **named)


def listed(reply):
    """Each href's properties that were found."""
    assert reply.status == 207, reply.body
    found = "{DAV:}propstat[{DAV:}status='HTTP/1.1 200 OK']/{DAV:}prop/*"
    return {
        unquote(response.findtext("{DAV:}href")): {
            etree.QName(each).localname: each.text or "".join(child.tag for child in each)
            for each in response.findall(found)
        }
        for response in etree.fromstring(reply.body)
    }


def test_awkward_names_are_stored_listed_and_fetched_exactly(site, dav):
    assert {dav("PUT", f"/data/{quote(name)}", name.encode()).status for name in NAMES} == {201}
    assert {path.name for path in site.data.glob("[!.]*")} == set(NAMES)
    for unspeakable in b"\x01", b"\xff":
        with open(os.fsencode(site.data) + b"/" + unspeakable, "w"):
            pass
    assert listed(dav("PROPFIND", "/data", headers={"Depth": 1})).keys() >= {"/data/", *(f"/data/{n}" for n in NAMES)}
    links = {link.text: link.get("href") for link in html.fromstring(dav("GET", "/data/").body).iter("a")}
    assert [dav("GET", links[name]).body.decode() for name in NAMES] == NAMES


@pytest.mark.parametrize("path", ["/data/../x", "/data/%2e%2e/x", "/data/a%00", "/data/%ff", "/data/" + "n" * 256])
def test_impossible_paths_get_400(dav, path):
    assert {dav(method, path, b"").status for method in ("GET", "PUT", "PROPFIND", "MKCOL", "DELETE")} == {400}


def test_properties(site, dav):
    dav("PUT", "/data/a", b"a")
    os.utime(site.data / "a", (0, 784111777))
    dav("HEAD", "/data/a", headers={"Want-Digest": "adler32"})
    question = b"""<propfind xmlns="DAV:"><prop>
        <getcontentlength/><getlastmodified/><resourcetype/><quota-available-bytes/>
        <Checksums xmlns="http://www.dcache.org/2013/webdav"/><odd xmlns="urn:a&amp;b"/><bare xmlns=""/>
    </prop></propfind>"""
    reply = dav("PROPFIND", "/data/", question, {"Depth": 1})
    found = listed(reply)
    assert found["/data/a"] == {
        "getcontentlength": "1",
        "getlastmodified": "Sun, 06 Nov 1994 08:49:37 GMT",
        "resourcetype": "",
        "Checksums": "adler32=00620062,md5=DMF1ucDxtqgxw5niaXcmYQ==",
    }
    assert found["/data/"]["resourcetype"] == "{DAV:}collection"
    assert int(found["/data/"]["quota-available-bytes"]) > 0
    assert b"404 Not Found" in reply.body
    assert listed(dav("PROPFIND", "/", headers={"Depth": 1})).keys() == {"/", "/data/"}


@pytest.mark.parametrize(
    ("body", "depth", "status"),
    [(b"<a", 0, 400), (b"<a/>", 0, 400), (b"<!DOCTYPE a><a/>", 0, 400), (b"", "infinity", 403), (b"", 2, 400)],
)
def test_bad_propfinds(dav, body, depth, status):
    assert dav("PROPFIND", "/data", body, {"Depth": depth}).status == status


def test_a_long_listing_is_streamed_with_each_entry_once(site, dav):
    for number in range(1500):
        (site.data / str(number)).touch()
    reply = dav("PROPFIND", "/data", headers={"Depth": 1})
    assert reply.headers["Transfer-Encoding"] == "chunked"
    assert len(listed(reply)) == reply.body.count(b"<D:response>") == 1501


def test_digests_of_files_found_on_the_backend(site, dav):
    (site.data / "empty").touch()
    (site.data / "a").write_text("a")
    empty = dav("GET", "/data/empty", headers={"Want-Digest": "ADLER32"})
    assert (empty.body, empty.headers["Digest"]) == (b"", "adler32=00000001")
    assert dav("HEAD", "/data/a", headers={"Want-Digest": "crc32c"}).headers["Digest"] == "crc32c=c1d04330"


def test_a_stored_page_is_never_rendered(dav):
    dav("PUT", "/data/a.html", b"<script></script>", {"Content-Type": "text/html"})
    headers = dav("GET", "/data/a.html").headers
    assert (headers["Content-Type"], headers["Content-Disposition"]) == ("application/octet-stream", "attachment")
    assert (headers["X-Content-Type-Options"], "sandbox" in headers["Content-Security-Policy"]) == ("nosniff", True)
    assert dav("DELETE", "/data/a.html", headers={"Origin": "https://elsewhere.example"}).status == 403


def test_conditions(site, dav):
    assert dav("PUT", "/data/a", b"0", {"If-Match": "*"}).status == 412
    assert dav("PUT", "/data/a", b"1", {"If-None-Match": "*"}).status == 201
    assert dav("PUT", "/data/a", b"2", {"If-None-Match": "*"}).status == 412
    first = dav("HEAD", "/data/a").headers
    assert dav("GET", "/data/a", headers={"If-None-Match": first["ETag"]}).status == 304
    assert dav("GET", "/data/a", headers={"If-Modified-Since": first["Last-Modified"]}).status == 304
    assert dav("PUT", "/data/a", b"33", {"If-Match": first["ETag"]}).status == 204
    assert dav("PUT", "/data/a", b"4", {"If-Match": first["ETag"]}).status == 412
    assert dav("DELETE", "/data/a", headers={"If-Match": first["ETag"]}).status == 412
    assert (site.data / "a").read_bytes() == b"33"


def test_a_broken_overwrite_leaves_the_old_file_and_frees_the_name(site, door, dav):
    dav("PUT", "/data/a", b"old")
    with door.connect("alice") as wire:
        wire.begin("PUT", "/data/a", {"Content-Length": 3 << 20}).send(bytes(2 << 20))
        eventually(site.leftovers)
        assert dav("PUT", "/data/a", b"rival").status == 423
    assert eventually(lambda: dav("GET", "/data/a").body == b"old")
    assert not site.leftovers()
    assert dav("PUT", "/data/a", b"new").status == 204


def test_mkcol_and_missing_parents(dav):
    assert [dav("MKCOL", path).status for path in ("/data/d/e", "/data/d/", "/data/d", "/other")] == [
        409,
        201,
        405,
        404,
    ]
    assert dav("MKCOL", "/data/e", b"body").status == 415
    assert (dav("PUT", "/data/x/y", b"").status, dav("PUT", "/data/d", b"").status) == (409, 409)


def test_move_replaces_a_file_only_when_told_to(site, dav):
    for name in "abc":
        dav("PUT", f"/data/{name}", name.encode())
    dav("MKCOL", "/data/d")

    def move(source, destination, **headers):
        return dav("MOVE", source, headers={"Destination": destination, **headers}).status

    assert move("/data/a", "https://localhost/data/b") == move("/data/a", "/data/d") == 412
    assert move("/data/a", "https://elsewhere.example/data/z") == 502
    assert move("/data/a", "/data/d", Overwrite="T") == 409
    assert move("/data/missing", "/data/b", Overwrite="T") == 404
    assert move("/data/a", "davs://localhost/data/b", Overwrite="T") == 204
    assert move("/data/c", "/data/d/a%20b", Overwrite="T") == 201
    assert {path.name: path.read_text() for path in site.data.rglob("[!.]*") if path.is_file()} == {
        "b": "a",
        "a b": "c",
    }


def test_a_move_that_fails_keeps_the_file_it_would_have_replaced(site, alice, dav):
    for name in "ab":
        dav("PUT", f"/data/{name}", name.encode())
    alice.get("/data/a")
    assert dav("MOVE", "/data/a", headers={"Destination": "/data/b", "Overwrite": "T"}).status == 423
    assert {path.name: path.read_text() for path in site.data.glob("[!.]*")} == {"a": "a", "b": "b"}


def test_delete_takes_a_tree_unless_it_stands_for_rmdir(site, dav):
    (site.data / "d/e").mkdir(parents=True)
    (site.data / "d/e/f").touch()
    assert dav("DELETE", "/data/d", headers={"Depth": 0}).status == 409
    assert [dav("DELETE", path).status for path in ("/data/d", "/data/d", "/data")] == [204, 404, 403]
    assert not (site.data / "d").exists()


def test_a_file_on_tape_says_so_and_is_not_recalled(site, tmp_path):
    tape = ScriptedTape(tmp_path)
    site.restart(mounts={"/tape": {"backend": "hsm_command", "options": tape.options(), "writers": ["alice"]}})
    site.srm().store("/tape/a", b"a")
    backend = site.gateway.mounts.named("/tape").backend
    assert (list(backend.archive(["/a"])), list(backend.evict(["/a"]))) == ([("/a", None)], [None])
    recalls = tape.calls("recall")  # Archiving reads the file back.
    with serving(build_router(site.gateway, Authenticator(site.gateway, TokenVerifier([])))) as door:
        reply = door.ask("GET", "/tape/a", user="alice")
        head = door.ask("HEAD", "/tape/a", headers={"Want-Digest": "adler32"}, user="alice")
    assert (reply.status, json.loads(reply.body)["detail"]) == (409, "/tape/a is on tape; stage it first")
    assert (head.headers["Digest"], tape.calls("recall")) == ("adler32=00620062", recalls)


def test_options_needs_no_credential(door):
    reply = door.ask("OPTIONS", "/data")
    assert (reply.status, reply.headers["DAV"], "PROPFIND" in reply.headers["Allow"]) == (200, "1", True)
