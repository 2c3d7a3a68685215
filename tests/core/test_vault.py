from srmgw.core.vault import Vault


def test_a_sealed_credential_opens_only_with_both_keys_and_for_its_own_request():
    sealed = Vault(b"host key", b"salt").seal(b"the proxy", "token")
    assert b"the proxy" not in sealed
    assert Vault(b"host key", b"salt").unseal(sealed, "token") == b"the proxy"
    assert Vault(b"other key", b"salt").unseal(sealed, "token") is None
    assert Vault(b"host key", b"other salt").unseal(sealed, "token") is None
    assert Vault(b"host key", b"salt").unseal(sealed, "other token") is None
    assert Vault(b"host key", b"salt").unseal(sealed[:-1], "token") is None
    assert Vault(b"host key", b"salt").unseal(b"", "token") is None
