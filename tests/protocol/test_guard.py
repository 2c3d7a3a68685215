from ipaddress import IPv4Address, IPv6Address, ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from srmgw.protocol.guard import Guard, is_permitted

PUBLIC = "1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.32.0.0 223.255.255.255 2001:200:: 2a00::"
NOT_PUBLIC = (
    "0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 127.0.0.1 127.255.0.1 169.254.0.1 172.16.0.1 172.31.255.255 192.0.0.9 "
    "192.0.2.1 192.88.99.1 192.168.1.1 198.19.0.1 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255 "
    ":: ::1 ::10.0.0.1 ::ffff:0:10.0.0.1 64:ff9b:1::1 100::1 2001::1 2001:db8::1 3fff::1 fc00::1 fd12::1 fe80::1%lo "
    "fec0::1 ff0e::1"
)


@pytest.mark.parametrize("address", PUBLIC.split())
def test_public_addresses_are_permitted(address):
    assert is_permitted(address)


@pytest.mark.parametrize("address", NOT_PUBLIC.split())
def test_others_are_not_unless_the_user_is_on_their_own_machine(address):
    assert not is_permitted(address)
    assert Guard.open().permits(address)


def test_allowed_networks_reach_exactly_as_far_as_they_say():
    guard = Guard([ip_network("10.1.0.0/16"), ip_network("fd12::/16")])
    assert all(map(guard.permits, ["10.1.0.0", "10.1.255.255", "::ffff:10.1.2.3", "fd12::9"]))
    assert not any(map(guard.permits, ["10.0.255.255", "10.2.0.0", "127.0.0.1", "fd13::9"]))


@given(st.ip_addresses(v=4) | st.sampled_from([IPv4Address(one) for one in NOT_PUBLIC.split() if ":" not in one]))
def test_an_ipv4_address_is_judged_the_same_in_every_ipv6_form(address):
    forms = [f"::ffff:{address}", f"64:ff9b::{address}", IPv6Address(0x2002 << 112 | int(address) << 80 | 1)]
    for allowed in ([], [ip_network("10.0.0.0/8")], [ip_network("::/0")]):
        assert {is_permitted(form, allowed) for form in forms} == {is_permitted(address, allowed)}
