"""What the oldest Python that sites run gets wrong."""

import re

from tests.support.reference import CHECKOUT


def test_no_pattern_repeats_a_group_possessively():
    """Debian 12's Python 3.11.2 matches those wrongly, and would cut a DN short. An atomic group does the same job."""
    sources = [path for top in ("srmgw", "plugins") for path in (CHECKOUT / top).rglob("*.py")]
    assert len(sources) > 100
    assert [path for path in sources if re.search(r"\)([*+?]|\{[\d,]+\})\+", path.read_text())] == []
