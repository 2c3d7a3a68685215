import json
import logging
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from srmgw.core import journal
from srmgw.core.journal import Line
from tests.support.journal import parse

SIGNATURE = "0123456789abcdef" * 2


@pytest.fixture
def lines(caplog):
    caplog.set_level(logging.INFO, "srmgw")
    journal.collect()
    return lambda: [parse(one.getMessage()) for one in caplog.records if one.name == "srmgw.journal"]


def test_no_text_can_start_a_line_or_forge_a_field(lines, caplog):
    @settings(max_examples=200, derandomize=True, deadline=None)
    @given(st.text(st.sampled_from("ab =\"'\\\n\r\t\0é\u2028\udc80%s{}"), min_size=1))
    def check(text):
        caplog.clear()
        journal.record(Line("https", "GET", path=text, user=text, cause=f"{text} user=root"))
        assert caplog.messages[0].isprintable()
        (line,) = lines()
        assert (line["path"], line["user"], line["cause"]) == (text, text, f"{text} user=root")

    check()


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (f"https://host/_srmgw/turl/12-{SIGNATURE} is dead", "https://host/_srmgw/turl/- is dead"),
        (f"/data/../turl/12-{SIGNATURE}", "/data/../turl/12--"),
        ("https://me:SECRET@host/a?authz=SECRET&b=1", "https://-@host/a?authz=-&b=1"),
        ("/a?X-Amz-Credential=SECRET&X-Amz-Signature=SECRET", "/a?X-Amz-Credential=-&X-Amz-Signature=-"),
        ("got srmgw1-SECRET_x and eyJhbGciOiJF.SECRET.x", "got - and -"),
        ("/data/run-3/a@b.root", "/data/run-3/a@b.root"),
    ],
)
def test_secrets_are_cut_out(text, shown):
    assert journal.without_secrets(text) == shown


def test_a_quiet_line_counts_only_if_it_fails(lines):
    journal.record(Line("https", "GET", result="200", quiet=True))
    journal.record(Line("https", "GET", result="403", quiet=True, failed=True, cause="no"))
    counts, failures = journal.collect()
    assert [line["result"] for line in lines()] == [one["result"] for one in failures] == ["403"]
    assert {key: n for key, n in counts.items() if key[0] == "requests"} == {("requests", "https", "GET", "403"): 1}


@pytest.mark.parametrize("next_line", [{"routine": False}, {"routine": True, "failed": True}])
def test_routine_lines_wait_only_for_the_next_line_that_matters(lines, next_line):
    with journal.gathering():
        journal.record(Line("srm", "first", routine=True))
        assert lines() == []
        journal.record(Line("srm", "second", **next_line))
        journal.record(Line("srm", "third", routine=True))
        assert [line["op"] for line in lines()] == ["first", "second"]
    assert lines()[2]["op"] == "third"


def test_an_srm_line_names_the_file_that_failed_and_why(alice, lines):
    alice.store("/data/a")
    token = alice.get("/data/a", "/data/missing").request_token
    line = lines()[-1]
    assert re.fullmatch(r"[\d.]+", line.pop("seconds"))
    assert line == {
        "door": "srm",
        "op": "srmPrepareToGet",
        "path": "/data/missing",
        "result": "SRM_PARTIAL_SUCCESS",
        "user": "alice",
        "dn": "/DC=org/DC=example/CN=alice",
        "peer": "127.0.0.1",
        "request": token[:8],
        "files": "2",
        "bytes": "0",
        "cause": "SRM_INVALID_PATH: /data/missing does not exist",
    }


def test_asking_whether_a_name_is_taken_is_no_failure(site, alice, lines):
    alice.mkdir("/data/d")
    alice.mkdir("/data/d")
    alice.ls("/data/missing")
    site.srm("stranger").ls("/data")
    assert [line["path"] for line in lines()] == ["/data/d", "/data/d", "/data/missing", "/data"]
    (failure,) = journal.collect()[1]
    assert failure["dn"].endswith("CN=stranger")
    assert "not mapped" in json.dumps(failure)


def test_each_copy_has_a_line_and_its_bytes_count_once(site, alice, lines):
    alice.store("/data/a", b"12345")
    alice.copy(("/data/a", "/data/b"))
    site.settle()
    (line,) = (line for line in lines() if line["door"] == "copy")
    assert [line[name] for name in ("source", "path", "result", "bytes")] == ["/data/a", "/data/b", "done", "5"]
