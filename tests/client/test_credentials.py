import pytest

from srmgw.client import CredentialError, Credentials
from srmgw.protocol.security.certificates import Identity
from tests.support.pki import shared_pki


def test_the_environment_is_read_in_the_usual_order(monkeypatch, tmp_path):
    pki = shared_pki()
    assert (Credentials.find().proxy, Credentials.find().token) == (None, None)
    (tmp_path / "cert").write_bytes(pki.user("bob").chain_pem())
    (tmp_path / "key").write_bytes(pki.user("bob").key_pem())
    (tmp_path / "token").write_text("from-file\n")
    monkeypatch.setenv("X509_USER_CERT", str(tmp_path / "cert"))
    monkeypatch.setenv("X509_USER_KEY", str(tmp_path / "key"))
    monkeypatch.setenv("BEARER_TOKEN_FILE", str(tmp_path / "token"))
    found = Credentials.find()
    assert (Identity.from_pem(found.proxy).dn, found.token) == (pki.dn("bob"), "from-file")
    monkeypatch.setenv("X509_USER_PROXY", str(pki.proxy("alice")))
    monkeypatch.setenv("BEARER_TOKEN", "sesame")
    found = Credentials.find()
    assert (Identity.from_pem(found.proxy).dn, found.token) == (pki.dn("alice"), "sesame")
    assert "sesame" not in repr(found) + repr(found.access)


def test_each_fault_names_its_file_and_its_cure(tmp_path):
    pki = shared_pki()
    (tmp_path / "junk").write_text("junk")
    for arguments, cause in [
        ((tmp_path / "none",), "cannot read .*none: No such file"),
        ((tmp_path / "junk",), "junk cannot be used.*voms-proxy-init"),
        ((pki.expired_proxy("alice"),), "expired at .* make a new proxy"),
        ((pki.proxy("alice"), tmp_path), "no CA certificate.*X509_CERT_DIR"),
    ]:
        with pytest.raises(CredentialError, match=cause):
            Credentials.find(*arguments)
