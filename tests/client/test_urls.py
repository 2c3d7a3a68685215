import pytest
from hypothesis import given
from hypothesis import strategies as st

from srmgw.client import urls
from srmgw.client.remotes import local_path
from srmgw.contract import InvalidName, NotSupported, StorageError

names = st.text(min_size=1, max_size=12).filter(urls.is_name)


@pytest.mark.parametrize(
    ("given", "spelt"),
    [
        ("srm://SE.example.org/data/a b", "srm://se.example.org:8443/srm/managerv2?SFN=/data/a%20b"),
        ("srm://se:8446/srm/v2/server?SFN=//d/a%20b", "srm://se:8446/srm/v2/server?SFN=/d/a%20b"),
        ("srm://[::1]/a?b#c", "srm://[::1]:8443/srm/managerv2?SFN=/a%3Fb%23c"),
        ("srm://se", "srm://se:8443/srm/managerv2?SFN=/"),
        ("davs://se:443/a%2fb+c%zz?x=%41 y#part", "https://se/a%2fb+c%25zz?x=%41%20y"),
        ("gsiftp://se:2811/a?b", "gsiftp://se/a%3Fb"),
        ("ftp://me:p%40ss@se:2121", "ftp://me:p%40ss@se:2121/"),
    ],
)
def test_a_url_has_one_spelling(given, spelt):
    assert urls.parse(given).text == urls.parse(spelt).text == spelt


@pytest.mark.parametrize(
    "text",
    ["a/b", "http:/a", "http://", "http://se:0/", "http://se:99999/", "http://a b/", "http://se/\r\n", "http://[::/"],
)
def test_malformed_urls_are_refused(text):
    with pytest.raises(InvalidName):
        urls.parse(text)


@pytest.mark.parametrize("text", ["file:///a", "FILE:/a", "root://se//a"])
def test_other_schemes_are_refused(text):
    with pytest.raises(NotSupported):
        urls.parse(text)


@pytest.mark.parametrize("text", ["https://me:sesame@se/a?authz=sesame", "odd://me:sesame@se/a?authz=sesame"])
def test_the_public_form_has_no_secret(text):
    assert urls.public(text).endswith("://se/a")


def test_local_paths():
    found = map(local_path, ["a%20b", "a:b", "file:///a%20b", "file://localhost/a", "file:/a", "srm://se/a"])
    assert list(found) == ["a%20b", "a:b", "/a b", "/a", "/a", None]


@given(st.sampled_from(["srm://se/d", "https://se/d/?authz=x", "gsiftp://se/d"]), names)
def test_any_name_survives_the_round_trip(directory, name):
    child = urls.parse(urls.parse(directory).child(name).text)
    assert (child.name, child.parent().name) == (name, "d")


@given(st.sampled_from(["srm:", "https://", "ftp://se", ""]), st.text("/:@[]?#%.a1é =", max_size=20))
def test_any_text_is_parsed_or_clearly_refused(start, rest):
    try:
        text = urls.parse(start + rest).text
    except StorageError:
        text = None
    assert text is None or urls.parse(text).text == text
