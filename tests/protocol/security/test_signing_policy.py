import pytest

from srmgw.protocol.security.signing_policy import parse_signing_policy

POLICY = b"""\
# A root, and the CA's own subordinate
 access_id_CA   X509    '/C=XX/O=Grid, Ltd/CN=Root/Email=ca@example.org'
 pos_rights     globus  CA:sign
 cond_subjects  globus  '"/C=XX/O=Grid, Ltd/*" "/DC=org/DC=ex?mple/*"'  # both

access_id_CA X509 "/CN=Open"
pos_rights globus CA:sign
cond_subjects globus '*'
"""


def test_each_ca_has_its_own_names():
    policy = parse_signing_policy(POLICY)
    subjects = ["/C=XX/O=Grid, Ltd/CN=a", "/DC=org/DC=Example/CN=b", "/C=XX/O=Grid, Ltd2/CN=a", "/CN=c"]
    root = policy["/c=xx/o=grid, ltd/cn=root/emailaddress=ca@example.org"]
    assert list(filter(root.fullmatch, subjects)) == subjects[:2]
    assert list(filter(policy["/cn=open"].fullmatch, subjects)) == subjects


@pytest.mark.parametrize("content", [b"", b"access_id_CA X509 '/CN=a'", b"access_id_CA X509 '/CN", b"one two three"])
def test_an_incomplete_policy_is_refused(content):
    with pytest.raises(ValueError, match=r"signing policy|quotation"):
        parse_signing_policy(content)
