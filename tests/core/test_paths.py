import posixpath

from hypothesis import given, settings
from hypothesis import strategies as st

from srmgw.core import paths
from srmgw.core.errors import Refusal, attempt

PIECES = st.sampled_from(["/", "/", ".", "..", "a", "-", " ", "~", "0", "é", "\n", "\x7f", "x" * 130])


@given(st.lists(PIECES, max_size=8).map("".join))
@settings(max_examples=1500)
def test_a_path_is_normal_or_refused(text):
    path, names = attempt(paths.normalise, text), text.split("/")
    is_bad = (
        not text.startswith("/") or ".." in names or not text.isprintable() or any(len(n.encode()) > 255 for n in names)
    )
    assert isinstance(path, Refusal) == is_bad
    assert is_bad or path == posixpath.normpath("/" + text.lstrip("/"))
