import json
import time

import jwt
import pytest
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from srmgw.contract import Account
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.principal import Activity, Principal
from srmgw.protocol.http.json_bodies import json_response
from srmgw.protocol.security.token_keys import KeyCache
from srmgw.protocol.security.tokens import IssuerSettings, TokenVerifier
from tests.support.https import serving
from tests.support.issuer import Issuer
from tests.support.pki import shared_pki

issuer = Issuer()
READ = "storage.read:/"


@pytest.fixture(scope="module")
def verifier(tmp_path_factory):
    settings = issuer.settings(tmp_path_factory.mktemp("keys"), prefix="/data/", user="robot", groups=["atlas"])
    return TokenVerifier([IssuerSettings(**settings)])


def allowed(bearer, path):
    principal = Principal("anyone", grants=bearer.grants)
    return {activity.value for activity in Activity if principal.is_granted(activity, path)}


@pytest.mark.parametrize("kid", ["ec", "rsa"])
@pytest.mark.parametrize("audience", ["https://wlcg.cern.ch/jwt/v1/any", ["other", "https://se.example.org"]])
def test_a_scoped_token_stands_for_the_issuers_account(verifier, kid, audience):
    bearer = verifier.verify(issuer.token(READ, kid, aud=audience, wlcg_groups=["/atlas/production"]))
    assert bearer.account == Account("robot", ("atlas",))
    assert (bearer.credential.issuer, bearer.credential.subject, bearer.credential.fqans) == (issuer.url, "someone", ())


@pytest.mark.parametrize(
    ("scope", "activities"),
    [
        ("storage.read", {"LIST", "DOWNLOAD"}),
        ("storage.create", {"UPLOAD", "MANAGE"}),
        ("storage.modify", {"UPLOAD", "MANAGE", "DELETE"}),
        ("storage.stage", {"STAGE"}),
        ("read", {"LIST", "DOWNLOAD"}),
        ("write", {"UPLOAD", "MANAGE", "DELETE"}),
    ],
)
def test_scopes_cover_whole_components_under_the_prefix(verifier, scope, activities):
    profile = {} if "." in scope else {"wlcg_ver": None, "ver": "scitoken:2.0", "aud": "ANY"}
    bearer = verifier.verify(issuer.token(f"openid {scope}:/d/a%20b", **profile))
    assert allowed(bearer, "/data/d/a b") == allowed(bearer, "/data/d/a b/c") == activities | {"READ_METADATA"}
    assert allowed(bearer, "/data/d/a bc") == allowed(bearer, "/data/d") == allowed(bearer, "/d/a b") == set()


def test_a_token_without_storage_scopes_rests_on_its_groups(verifier):
    bearer = verifier.verify(issuer.token("openid", wlcg_groups=["/atlas"]))
    assert (bearer.account, bearer.credential.fqans, allowed(bearer, "/other")) == (None, ("/atlas",), set())
    assert verifier.verify(issuer.token("compute.create", wlcg_groups=["/atlas"])).grants == ()


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"exp": int(time.time()) - 100}, "expired"),
        ({"exp": None}, "exp"),
        ({"exp": [1]}, "malformed|exp"),
        ({"nbf": int(time.time()) + 10_000}, "not yet valid"),
        ({"aud": "https://other.example.org"}, "udience"),
        ({"aud": None}, "aud"),
        ({"jti": None}, "jti"),
        ({"iss": "https://other.invalid"}, "issuer is not trusted"),
        ({"wlcg_ver": "2.0"}, "version"),
        ({"key": Issuer().keys["ec"]}, "Signature"),
        ({"key": issuer.keys["rsa"]}, "alg"),
        ({"kid": "unknown", "key": issuer.keys["ec"]}, "no key"),
        ({"scope": f"{READ} storage.create"}, "storage.create has no valid"),
        ({"scope": "storage.read:/a/%2e%2e/%2e%2e"}, "storage.read has no valid"),
        ({"scope": 7}, "scope is malformed"),
    ],
)
def test_bad_tokens_are_refused_with_the_cause(verifier, changes, why):
    with pytest.raises(Refusal, match=why) as refused:
        verifier.verify(issuer.token(**{"scope": READ} | changes))
    assert refused.value.reason is Reason.UNAUTHENTICATED


@pytest.mark.parametrize(("algorithm", "key"), [("none", None), ("HS256", "k" * 32)])
def test_unsigned_and_symmetric_tokens_are_refused(verifier, algorithm, key):
    claims = jwt.decode(issuer.token(READ), options={"verify_signature": False})
    with pytest.raises(Refusal, match="alg"):
        verifier.verify(jwt.encode(claims, key, algorithm, headers={"kid": "rsa"}))


@given(st.integers(0, 300), st.text(min_size=1, max_size=5))
def test_a_damaged_token_is_refused(verifier, place, damage):
    token = issuer.token(READ)
    assert attempt(verifier.verify, token[:place] + damage + token[place:]).reason is Reason.UNAUTHENTICATED


def test_a_pem_key_file(tmp_path):
    settings = issuer.settings(tmp_path, prefix="/")
    pem = issuer.keys["ec"].public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    (tmp_path / "issuer-keys.json").write_bytes(pem)
    assert TokenVerifier([IssuerSettings(**settings)]).verify(issuer.token(READ)).grants[0].path == "/"
    (tmp_path / "issuer-keys.json").write_text(json.dumps({"keys": [{"kty": "oct", "k": "AAAA"}]}))
    with pytest.raises(ValidationError, match="must hold a JSON Web Key Set"):
        IssuerSettings(**settings)


def test_keys_are_discovered_once_over_verified_tls(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    asked = []

    def publish(request):
        asked.append(request.path)
        discovery = {"issuer": online.url, "jwks_uri": f"{engine.url}/keys"}
        return json_response(online.key_set() if request.path == "/keys" else discovery)

    with serving(publish) as engine:
        online = Issuer(f"{engine.url}/vo/")
        settings = [IssuerSettings(issuer=online.url, audiences=["https://se.example.org"], prefix="/")]
        assert attempt(TokenVerifier(settings).verify, online.token(READ)).reason is Reason.UNAVAILABLE
        verifier = TokenVerifier(settings, shared_pki().ca_dir)
        assert all(verifier.verify(online.token(READ, kid)).grants for kid in ("ec", "rsa"))
    assert asked == ["/vo/.well-known/openid-configuration", "/keys"]


def test_the_key_cache_follows_rotation_and_outlasts_an_outage():
    now, published = 0, {"a": "A"}

    def load():
        if not published:
            raise ValueError("down")
        return dict(published)

    cache = KeyCache("issuer", load, fresh=100, pause=10, usable=1000, clock=lambda: now)
    assert cache.find("a") == "A"
    published = {"a": "A", "b": "B"}
    assert cache.find("b") is None
    now = 11
    assert cache.find("b") == "B"
    now, published = 200, {"b": "B"}
    assert cache.find("a") is None
    now, published = 1100, {}
    assert cache.find("b") == "B"
    now = 1300
    assert attempt(cache.find, "b").reason is Reason.UNAVAILABLE
