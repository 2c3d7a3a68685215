"""TURL templates."""

from collections import Counter

import pytest
from pydantic import ValidationError

from srmgw.contract import IsADirectory, NotFound, NotSupported
from srmgw.testing import new_upload

TEMPLATES = [
    {"url": "gsiftp://{host}:2811/data{path}", "hosts": ["a.example.org", "b.example.org"], "write": True},
    {"url": "root://x.example.org//data{path}"},
    {"url": "https://h.example.org{path}"},
    {"url": "file:///data{path}"},
]


def test_nothing_is_offered_unless_the_mount_asks(posix):
    assert posix.direct_protocols(write=False) == posix.direct_protocols(write=True) == []


def test_uploads_go_only_where_a_template_allows_and_to_the_hidden_place(open_posix):
    posix, upload = open_posix(turls=TEMPLATES), new_upload("/file")
    assert posix.direct_protocols(write=False) == ["gsiftp", "root", "https", "file"]
    assert posix.direct_protocols(write=True) == ["gsiftp"]
    assert posix.put_url(upload, "gsiftp", 60).endswith(f":2811/data/.srmgw/{upload.id}")
    with pytest.raises(NotSupported):
        posix.put_url(upload, "root", 60)


def test_hosts_share_the_load(open_posix, root):
    (root / "f").touch()
    posix = open_posix(turls=TEMPLATES)
    urls = Counter(posix.get_url("/f", "gsiftp", 60) for _ in range(4))
    assert urls == {"gsiftp://a.example.org:2811/data/f": 2, "gsiftp://b.example.org:2811/data/f": 2}


@pytest.mark.parametrize(
    ("name", "protocol", "url"),
    [
        ("a b#?%20+é", "https", "https://h.example.org/a%20b%23%3F%2520%2B%C3%A9"),
        ("a b%20é", "root", "root://x.example.org//data/a b%20é"),
        ("x?y=1", "root", None),
        ("run=1,a.root", "file", "file:///data/run=1,a.root"),
        ("a%20b", "file", None),
        ("a\nb", "gsiftp", None),
    ],
)
def test_a_name_is_spelt_for_the_protocol_or_left_to_the_gateway(open_posix, root, name, protocol, url):
    (root / name).touch()
    posix = open_posix(turls=TEMPLATES)
    if url:
        assert posix.get_url(f"/{name}", protocol, 60) == url
    else:
        with pytest.raises(NotSupported):
            posix.get_url(f"/{name}", protocol, 60)


def test_only_a_file_gets_a_turl_and_by_its_real_path(open_posix, root):
    (root / "real").touch()
    (root / "link").symlink_to("real")
    posix = open_posix(turls=TEMPLATES, follow_symlinks=True)
    assert posix.get_url("/link", "file", 60) == "file:///data/real"
    for path, error in (("/", IsADirectory), ("/missing", NotFound)):
        with pytest.raises(error):
            posix.get_url(path, "file", 60)


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        ({"url": "gsiftp://host/data"}, "last"),
        ({"url": "gsiftp://{server}/data{path}"}, "last"),
        ({"url": "https://user:password@host{path}"}, "no user or password"),
        ({"url": "gsiftp://{host}{path}"}, "go together"),
        ({"url": "gsiftp://{host}{path}", "hosts": ["a/b"]}, "pattern"),
        ({"url": "file://host/data{path}"}, "names no host"),
        ({"url": "root://host/data{path}"}, "two slashes"),
    ],
)
def test_a_bad_template_is_refused(open_posix, template, cause):
    with pytest.raises(ValidationError, match=cause):
        open_posix(turls=[template])
