import json
import time
from datetime import timedelta

import pytest

from tests.support.pki import shared_pki


def statuses(door, path, **who):
    """Of stat, read, list, create, overwrite and delete, around a file that exists."""
    directory = path.rpartition("/")[0]
    requests = [("HEAD", path), ("GET", path), ("PROPFIND", directory), ("PUT", path + "2"), ("PUT", path)]
    return [door.ask(method, target, b"", **who).status for method, target in [*requests, ("DELETE", path)]]


def macaroon(door, path, document, **who):
    return door.ask("POST", path, json.dumps(document), {"Content-Type": "application/macaroon-request"}, **who)


def token_of(reply):
    assert reply.status == 200, reply.body
    return json.loads(reply.body)["macaroon"]


@pytest.fixture(autouse=True)
def files(site):
    for directory in "d/e", "d/ex":
        (site.data / directory).mkdir(parents=True)
        (site.data / directory / "f").write_text("content")


ALL = [200, 200, 207, 201, 204, 204]
READING = [200, 200, 207, 403, 403, 403]


@pytest.mark.parametrize(
    ("user", "expected"),
    [("alice", ALL), ("carol", READING), ("dave", [403] * 6), ("eve", [403] * 6), (None, [401] * 6)],
)
def test_certificates(door, user, expected):
    assert statuses(door, "/data/d/e/f", user=user) == expected


def test_voms_attributes(door):
    assert statuses(door, "/data/d/e/f", user=shared_pki().voms_proxy("eve", ["/cms"])) == READING


@pytest.mark.parametrize(
    ("scope", "expected"),
    [
        ("storage.create:/d/e", [200, 403, 403, 201, 403, 403]),
        ("storage.read:/d/e", READING),
        ("storage.stage:/d/e", [200, 403, 403, 403, 403, 403]),
        ("storage.modify:/d/e", [200, 403, 403, 201, 204, 204]),
    ],
)
def test_scopes_bind_even_an_account_that_is_an_admin(door, issuer, scope, expected):
    assert statuses(door, "/data/d/ex/f", token=issuer.token(scope)) == [403] * 6
    assert statuses(door, "/data/d/e/f", token=issuer.token(scope)) == expected


def test_a_create_token_cannot_overwrite_by_renaming(door, issuer, site):
    token = issuer.token("storage.create:/d/e")
    door.ask("PUT", "/data/d/e/new", b"new", token=token)
    move = {"Destination": "/data/d/e/f", "Overwrite": "T"}
    assert door.ask("MOVE", "/data/d/e/new", headers=move, token=token).status == 403
    assert door.ask("MOVE", "/data/d/e/new", headers={"Destination": "/data/d/e/g"}, token=token).status == 201
    assert (site.data / "d/e/f").read_text() == "content"


def test_a_token_without_scopes_is_mapped_by_its_groups(door, issuer):
    assert statuses(door, "/data/d/e/f", token=issuer.token("openid", wlcg_groups=["/cms"])) == READING
    assert statuses(door, "/data/d/e/f", token=issuer.token("openid")) == [403] * 6


def test_a_bad_token_is_not_saved_by_a_good_certificate(door, issuer):
    reply = door.ask("GET", "/data/d/e/f", user="alice", token=issuer.token("storage.read:/", exp=1))
    assert (reply.status, reply.headers["WWW-Authenticate"], b"expired" in reply.body) == (401, "Bearer", True)


def test_a_macaroon_works_in_a_header_or_a_query(door):
    token = token_of(macaroon(door, "/data/d/e", {"caveats": ["activity:LIST,DOWNLOAD"]}, user="alice"))
    assert statuses(door, "/data/d/e/f", token=token) == READING
    assert statuses(door, "/data/d/ex/f", token=token) == [403] * 6
    for prefix in "", "Bearer%20":
        assert door.ask("GET", f"/data/d/e/f?authz={prefix}{token}").body == b"content"


def test_a_macaroon_has_no_more_than_its_requester(door, issuer):
    assert statuses(door, "/data/d/e/f", token=token_of(macaroon(door, "/", {}, user="carol"))) == READING
    reply = macaroon(door, "/data", {"validity": "PT5H"}, token=issuer.token("storage.read:/d/e"))
    assert 0 < json.loads(reply.body)["expires_in"] <= 1200
    assert statuses(door, "/data/d/e/f", token=token_of(reply)) == READING
    assert statuses(door, "/data/d/ex/f", token=token_of(reply)) == [403] * 6


def test_a_macaroon_does_not_outlive_its_proxy_or_a_ban(site, door):
    pki, started = shared_pki(), time.time()
    brief = pki.save(pki.ca.proxy(pki.user("alice"), lifetime=timedelta(minutes=10)))
    reply = macaroon(door, "/data", {"validity": "PT5H"}, user=brief)
    assert 595 - (time.time() - started) < json.loads(reply.body)["expires_in"] <= 600
    site.gateway.controls.set("ban:alice", True)
    assert door.ask("GET", "/data/d/e/f", token=token_of(reply)).status == 403


def test_bad_macaroon_requests(door):
    assert macaroon(door, "/data", {}).status == 401
    assert door.ask("POST", "/data", b"{}", {"Content-Type": "text/plain"}, user="alice").status == 415
    reply = macaroon(door, "/data", {"validity": "soon"}, user="alice")
    assert (reply.status, json.loads(reply.body)["detail"][:9]) == (400, "validity:")
