import itertools
import random
from datetime import timedelta

import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from srmgw.protocol.security.certificates import LIMITED, Identity, proxy_policy
from srmgw.protocol.security.gsi import Acceptor, GsiError, Initiator, KeyPool
from srmgw.protocol.security.trust import ClientTrust
from tests.support.pki import EXPIRED, reused_key, shared_pki
from tests.support.waiting import eventually


@pytest.fixture
def alice():
    return Identity.from_pem(shared_pki().proxy("Alice").read_bytes())


def awaiting_proxy(identity):
    acceptor = Acceptor([*identity.chain, shared_pki().ca.certificate])
    acceptor.receive(b"D")
    assert acceptor.needs_key
    return acceptor, acceptor.request(reused_key("delegation"))


@pytest.mark.parametrize(("first", "rest"), [(b"0", b""), (b"0POST", b"POST"), (b"POST", b"POST")])
def test_without_delegation(alice, first, rest):
    acceptor = Acceptor(alice.chain)
    acceptor.receive(first)
    assert (acceptor.done, acceptor.delegated, acceptor.rest) == (True, None, rest)


def test_a_delegation_may_arrive_in_any_pieces(alice):
    acceptor, request = awaiting_proxy(alice)
    initiator = Initiator(alice.pem(), delegate=True, lifetime=timedelta(days=999), limited=True)
    for byte in b"".join(initiator.receive(bytes([byte])) for byte in request):
        assert not acceptor.done
        acceptor.receive(bytes([byte]))
    delegated = Identity.from_pem(acceptor.delegated)
    assert (delegated.chain[1:], delegated.expires) == (alice.chain, alice.expires)
    assert ClientTrust(shared_pki().ca_dir).credential(acceptor.delegated).dn == alice.dn
    assert proxy_policy(delegated.certificate) == proxy_policy(delegated.sign_proxy(alice.key.public_key())) == LIMITED


def test_a_wrong_proxy_is_refused(alice):
    offered = reused_key("delegation").public_key()
    for proxy, cause in [
        (alice.sign_proxy(alice.key.public_key()), "not for the key"),
        (Identity(reused_key("host"), alice.chain).sign_proxy(offered), "not signed by"),
        (alice.sign_proxy(offered, EXPIRED), "expired"),
        (alice.sign_proxy(offered, policy="1.3.6.1.5.5.7.21.2"), "client's rights"),
    ]:
        with pytest.raises(GsiError, match=cause):
            awaiting_proxy(alice)[0].receive(proxy.public_bytes(Encoding.DER))


@pytest.mark.parametrize(("data", "cause"), [(b"POST", "not in DER"), (b"\x30\x84\x7f\0\0\0", "larger than 65536")])
def test_what_is_no_proxy_is_refused_at_once(alice, data, cause):
    with pytest.raises(GsiError, match=cause):
        awaiting_proxy(alice)[0].receive(data)


@pytest.mark.filterwarnings("ignore:Parsed a serial number")
def test_no_mutation_crashes_either_end_or_is_accepted(alice):
    rng, pem = random.Random(1), alice.pem()
    request = awaiting_proxy(alice)[1]
    proxy = Initiator(pem, delegate=True).receive(request)

    def feed(end, data):
        at = rng.randrange(len(data))
        try:
            end.receive(data[:at] + bytes([data[at] ^ rng.randrange(1, 256)]) + data[at + 1 :])
        except GsiError:
            return None
        return end

    for _ in range(300):
        feed(Initiator(pem, delegate=True), request)
        acceptor = feed(awaiting_proxy(alice)[0], proxy)
        assert acceptor is None or acceptor.delegated is None


def test_keys_are_kept_ready_and_never_given_twice():
    pool = KeyPool(2, itertools.count(1).__next__)
    keys = [eventually(pool.take_ready) for _ in range(5)] + [pool.take() for _ in range(20)]
    pool.close()
    assert len(set(keys)) == 25
    assert pool.take_ready() is None
