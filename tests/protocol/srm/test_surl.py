import pytest
from hypothesis import given
from hypothesis import strategies as st

from srmgw.core.errors import Reason, Refusal
from srmgw.core.paths import is_speakable
from srmgw.protocol.srm.surl import Dialect, Surl, make_surl, parse

names = (st.text(min_size=1, max_size=20) | st.sampled_from(["a%20b", "x?SFN=y", "Ã©", "a#b"])).filter(
    lambda name: is_speakable(name) and "/" not in name and name not in (".", "..")
)


@pytest.mark.parametrize(
    ("agent", "dialect"),
    [("gfal2/2.21 srm-ifce/1.24 gSOAP/2.8", "GSOAP"), ("ARC", "ARC"), ("Axis/1.4", "URI"), (None, "URI")],
)
def test_the_user_agent_picks_the_dialect(agent, dialect):
    assert Dialect.of(agent) is Dialect[dialect]


@pytest.mark.parametrize("dialect", Dialect)
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("srm://se/data/f", Surl("se", None, "/data/f")),
        ("SRM://SE:8443//data///f/", Surl("se", 8443, "/data/f")),
        ("srm://se:8443/srm/managerv2?SFN=/data/f", Surl("se", 8443, "/data/f")),
        ("srm://se/srm/v2/server?SFN=data/f", Surl("se", None, "/data/f")),
        ("srm://se?SFN=/data/f", Surl("se", None, "/data/f")),
        ("srm://se/srm/managerv2?SFN=/x?SFN=y", Surl("se", None, "/x?SFN=y")),
        ("srm://[::1]:1/a+b", Surl("::1", 1, "/a+b")),
        ("srm://se/a%b?c#d ", Surl("se", None, "/a%b?c#d ")),
        ("srm://se/", Surl("se", None, "/")),
        ("/data/f", Surl(None, None, "/data/f")),
    ],
)
def test_every_form_is_read(text, expected, dialect):
    assert parse(text, dialect) == expected


@pytest.mark.parametrize(
    ("text", "from_gsoap", "from_others"),
    [("/a%20b", "/a%20b", "/a b"), ("/Ã©", "/é", "/Ã©"), ("/é", "/é", "/é"), ("/d/x?SFN=y", "/d/x?SFN=y", "/y")],
)
def test_where_the_dialects_differ(text, from_gsoap, from_others):
    found = [parse(f"srm://se{text}", dialect).path for dialect in (Dialect.GSOAP, Dialect.ARC, Dialect.URI)]
    assert found == [from_gsoap, from_others, from_others]


@pytest.mark.parametrize(
    "text",
    [
        *("", "data/f", "https://se/f", "srm:/f", "srm://se", "srm://se:99999/f", "srm://se:x/f", "srm://u@se/f"),
        *("srm://se/a/../b", "srm://se/a/%2E%2E%2Fb", "srm://se/a%00", "srm://se/%FF", "srm://se/" + "a" * 256),
    ],
)
def test_what_names_no_file_is_refused(text):
    with pytest.raises(Refusal) as refusal:
        parse(text, Dialect.URI)
    assert refusal.value.reason is Reason.INVALID_PATH


@given(st.lists(names, max_size=4), st.sampled_from(Dialect), st.sampled_from(["se", "::1"]))
def test_a_made_up_surl_names_its_own_file(parts, dialect, host):
    path = "/" + "/".join(parts)
    assert parse(make_surl(host, 8443, path, dialect), dialect) == Surl(host, 8443, path)
