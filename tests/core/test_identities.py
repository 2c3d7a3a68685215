import pytest
from hypothesis import given
from hypothesis import strategies as st

from srmgw.contract import Account, Credential, hookimpl
from srmgw.core.dn import canonical_dn
from srmgw.core.errors import Reason
from srmgw.core.gridmap import read_gridmap
from srmgw.core.settings import UserRule
from tests.support.site import LocalSite, dn
from tests.support.srm import refused

GRIDMAP = """\
# Comments, blank lines and odd spacing are allowed.

"/DC=org/DC=example/CN=Müller, José" jose,other
  "/DC=org/DC=example/CN=Mail/emailAddress=mail@example.org"\tmail   # a remark
/DC=org/DC=example/CN=Bare bare
"/DC=org/DC=example/CN=Bare" second
"/cms/Role=pilot/Capability=NULL" pilot
"""


@pytest.fixture
def identities(tmp_path):
    class Directory:
        @hookimpl
        def srmgw_map_identity(self, credential):
            return Account("guest") if credential.dn == dn("visitor") else None

    site = LocalSite(tmp_path, plugins=[Directory()])
    (tmp_path / "grid-mapfile").write_text(GRIDMAP)
    rules = [
        UserRule(dn=dn("alice"), fqan="/atlas/Role=production", user="both"),
        UserRule(fqan="/atlas/Role=NULL", user="member", groups=["atlas"]),
        UserRule(dn="CN=Bare,DC=example,DC=org", user="ruled"),
    ]
    site.gateway.identities.configure(rules, tmp_path / "grid-mapfile", ("/atlas/Role=production",))
    yield site.gateway.identities
    site.close()


@pytest.mark.parametrize(
    ("name", "fqans", "user", "admin"),
    [
        ("alice", ("/atlas", "/atlas/Role=production"), "both", True),
        ("bob", ("/atlas/Role=production", "/atlas"), "member", True),
        ("Bare", ("/atlas/x",), "ruled", False),
        ("Müller, José", ("/cms/Role=pilot",), "jose", False),
        ("nobody", ("/cms", "/cms/Role=pilot"), "pilot", False),
        ("visitor", (), "guest", False),
    ],
)
def test_rules_come_first_then_the_gridmap_then_plugins(identities, name, fqans, user, admin):
    principal = identities.principal(Credential(canonical_dn(dn(name)), fqans))
    assert (principal.user, principal.admin) == (user, admin)


def test_a_changed_gridmap_is_taken_up_unless_it_is_bad(identities, tmp_path, caplog):
    newcomer = Credential(dn("new"))
    assert refused(identities.principal, newcomer) is Reason.DENIED
    for text in (f'"{dn("new")}" new\n', "# fine\nno quotes around this\n"):
        (tmp_path / "grid-mapfile").write_text(text)
        identities.refresh()
        assert identities.principal(newcomer).user == "new"
    assert "line 2" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_gridmap_as_editors_save_it(tmp_path, encoding, newline):
    (tmp_path / "map").write_bytes(GRIDMAP.replace("\n", newline).encode(encoding))
    gridmap = read_gridmap(tmp_path / "map")
    assert list(gridmap.by_dn.values()) == ["jose", "mail", "bare"]
    assert gridmap.by_dn[canonical_dn("/DC=org/DC=example/CN=Müller, José")] == "jose"
    assert gridmap.by_dn[canonical_dn("/DC=org/DC=example/CN=Mail/Email=mail@example.org")] == "mail"


def test_an_encoding_is_never_guessed_in_silence(tmp_path, caplog):
    (tmp_path / "map").write_bytes(GRIDMAP.encode("cp1252"))
    read_gridmap(tmp_path / "map")
    assert "not UTF-8 on line 3" in caplog.text
    (tmp_path / "map").write_bytes(GRIDMAP.encode() + b"# \xe9\n")
    with pytest.raises(ValueError, match="on line 8; save it as UTF-8"):
        read_gridmap(tmp_path / "map")


@given(st.binary(max_size=60) | st.text('"\\/=CN a,#\n', max_size=40).map(str.encode))
def test_any_file_is_read_or_refused_by_name(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "random-gridmap"
    path.write_bytes(content)
    try:
        users = read_gridmap(path).by_dn.values()
    except ValueError as error:
        users = [str(error).partition(str(path))[1]]
    assert all(users)
