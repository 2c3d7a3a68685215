import email
import logging
import random
from urllib.parse import urlsplit

import pytest

from tests.support.srm import codes
from tests.support.waiting import eventually

CONTENT = random.Random(0).randbytes(2_500_000)


def target(answer):
    return urlsplit(answer.file_statuses[0].transfer_url).path


@pytest.fixture
def get_turl(site, alice):
    (site.data / "file").write_bytes(CONTENT)
    return target(alice.get("/data/file"))


def test_a_put_is_checked_at_its_turl_and_appears_when_done(site, alice, door):
    put = alice.put("/data/a")
    assert door.ask("HEAD", target(put)).status == 404
    stored = door.ask("PUT", target(put), b"a", {"Want-Digest": "adler32", "Digest": "adler32=620062"})
    assert (stored.status, stored.headers["Digest"]) == (201, "adler32=00620062")
    head = door.ask("HEAD", target(put), headers={"Want-Digest": "md5"})
    assert (head.headers["Content-Length"], head.headers["Digest"]) == ("1", "md5=DMF1ucDxtqgxw5niaXcmYQ==")
    assert not (site.data / "a").exists()
    alice.put_done("/data/a", request_token=put.request_token)
    assert (site.data / "a").read_bytes() == b"a"


def test_whole_files_and_ranges(door, get_turl):
    assert door.ask("GET", get_turl).body == CONTENT
    part = door.ask("GET", get_turl, headers={"Range": "bytes=1000000-2200000"})
    assert (part.status, part.headers["Content-Range"]) == (206, "bytes 1000000-2200000/2500000")
    assert part.body == CONTENT[1000000:2200001]
    assert door.ask("GET", get_turl, headers={"Range": "bytes=2500000-"}).status == 416
    stale = door.ask("GET", get_turl, headers={"Range": "bytes=0-0", "If-Range": '"another"'})
    assert (stale.status, len(stale.body)) == (200, len(CONTENT))


def test_several_ranges(door, get_turl):
    reply = door.ask("GET", get_turl, headers={"Range": "bytes=-3,5-1200000"})
    message = email.message_from_bytes(f"Content-Type: {reply.headers['Content-Type']}\r\n\r\n".encode() + reply.body)
    assert [(part["Content-Range"], part.get_payload(decode=True)) for part in message.get_payload()] == [
        ("bytes 2499997-2499999/2500000", CONTENT[-3:]),
        ("bytes 5-1200000/2500000", CONTENT[5:1200001]),
    ]


def test_forged_wrong_direction_and_expired_turls_get_403(site, alice, door, get_turl):
    put_turl = target(alice.put("/data/new"))
    forged = get_turl[:-1] + ("0" if get_turl[-1] != "0" else "1")
    attempts = [("GET", forged), ("HEAD", forged), ("PUT", forged), ("PUT", get_turl), ("GET", put_turl)]
    attempts += [("GET", get_turl + "/x"), ("GET", "/_srmgw/turl/")]
    assert {door.ask(method, url, b"").status for method, url in attempts} == {403}
    site.now += 10**6
    assert (door.ask("GET", get_turl).status, door.ask("PUT", put_turl, b"x").status) == (403, 403)


def test_a_released_turl_is_dead_and_no_turl_is_logged(site, alice, door, caplog):
    caplog.set_level(logging.DEBUG)
    alice.store("/data/a")
    get = alice.get("/data/a")
    assert door.ask("GET", target(get)).status == 200
    alice.release_files(request_token=get.request_token)
    assert door.ask("GET", target(get)).status == 403
    assert door.ask("GET", target(get).replace("turl/", "turls/")).status == 404
    assert eventually(lambda: " result=404 " in caplog.text)
    assert target(get)[-32:] not in caplog.text


@pytest.mark.parametrize(
    ("headers", "body", "status"),
    [
        ({"Content-Length": 3}, b"abc", 400),
        ({"Transfer-Encoding": "chunked"}, b"3\r\nabc\r\n0\r\n\r\n", 400),
        ({"Transfer-Encoding": "chunked"}, b"5\r\nabcde\r\n0\r\n\r\n", 400),
        ({"Transfer-Encoding": "chunked"}, b"4\r\nabcd\r\nxx\r\n", 400),
        ({"Content-Length": 4, "Digest": "adler32=1"}, b"abcd", 400),
        ({"Content-Length": 4, "Content-MD5": "?"}, b"abcd", 400),
        ({"Content-Length": 4, "Content-Range": "bytes 4-7/8"}, b"abcd", 400),
        ({}, b"", 411),
    ],
)
def test_a_bad_upload_harms_nothing_and_can_be_repeated(site, alice, door, headers, body, status):
    alice.store("/data/a", b"old")
    put = alice.put("/data/a", size=4, overwrite="ALWAYS")
    with door.connect() as wire:
        assert wire.begin("PUT", target(put), headers).send(body).reply().status == status
    assert codes(alice.put_done("/data/a", request_token=put.request_token)) != "SUCCESS / SUCCESS"
    assert ((site.data / "a").read_bytes(), site.leftovers()) == (b"old", [])
    assert door.ask("PUT", target(put), b"abcd").status == 201


def test_each_awkward_name_has_its_own_turl(site, alice, door):
    names = ["a b", "a#b", "a+b", "a%b", "a%20b", "a?b", "é"]
    for name in names:
        (site.data / name).write_text(name)
    turls = [target(alice.get(f"/data/{name}")) for name in names]
    assert [door.ask("GET", turl).body.decode() for turl in turls] == names
