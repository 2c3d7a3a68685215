import pytest
from hypothesis import given
from hypothesis import strategies as st

from srmgw.core.dn import canonical_dn, format_dn

CN, ORG, EMAIL = "2.5.4.3", "2.5.4.10", "1.2.840.113549.1.9.1"

SPELLINGS = {
    "/DC=org/CN=Alice": ["  /dc=org/cn=Alice\r\n", "CN=Alice,DC=org", "cn = Alice , dc = org", "2.5.4.3=Alice,DC=org"],
    "/O=Acme, Inc./CN=Doe, Jo": [
        r"CN=Doe\, Jo,O=Acme\2C Inc.",
        'CN="Doe, Jo", O="Acme, Inc."',
        "CN=Doe, Jo,O=Acme, Inc.",
    ],
    "/O=x/CN=host/se.example.org": [r"/O=x/CN=host\/se.example.org", "CN=host/se.example.org,O=x"],
    "/CN=José": [r"/CN=Jos\xC3\xA9", r"/CN=Jos\xe9", r"CN=Jos\C3\A9", "/CN=Jose\u0301"],
    "/CN=a/emailAddress=a+b@c": ["/CN=a/Email=a+b@c", "/CN=a/E=a+b@c", r"EMAILADDRESS=a\+b@c,CN=a"],
    "/O=x/UID=7": ["/O=x/USERID=7", "OID.0.9.2342.19200300.100.1.1=7,O=x"],
    "/O=x/CN=a/UID=7": ["/O=x/CN=a+UID=7", "CN=a+UID=7,O=x", "UID=7+CN=a,O=x"],
    "/1.2.3=x": ["1.2.3=x"],
}


@pytest.mark.parametrize(("ours", "written"), [(ours, text) for ours in SPELLINGS for text in [ours, *SPELLINGS[ours]]])
def test_spellings_of_one_name(ours, written):
    assert canonical_dn(written) == ours


@pytest.mark.parametrize("text", ["", " ", "Alice", "/Alice", "/XX=1/CN=a", "CN=a,XX=1", "/atlas/Role=production"])
def test_what_is_no_dn_gets_an_example(text):
    with pytest.raises(ValueError, match="write it as /DC="):
        canonical_dn(text)


def test_a_value_cannot_pass_for_two_attributes_or_two_lines():
    assert format_dn([(ORG, "x/CN=Alice")]) == r"/O=x\/CN=Alice" != canonical_dn("/O=x/CN=Alice")
    assert format_dn([(ORG, "x\\"), (CN, "a\nb")]) == r"/O=x\\/CN=a\x0Ab"


pieces = st.sampled_from(["/", "+", "\\", "CN=", "E=", "x41", ",", " ", "é", "\n", "\x00", "a", "1.2", "="])
names = st.lists(st.tuples(st.sampled_from([CN, ORG, EMAIL]), st.lists(pieces).map("".join)), min_size=1, max_size=4)


@given(names)
def test_our_spelling_reads_back_as_itself(name):
    assert canonical_dn(format_dn(name)) == format_dn(name)


@given(st.text() | st.lists(pieces).map("".join))
def test_any_text_is_refused_or_settles(text):
    try:
        dn = canonical_dn(text)
    except ValueError:
        return
    assert canonical_dn(dn) == dn
