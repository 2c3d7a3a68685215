"""Buckets that other tools filled, batch deletes and moves."""

import pytest

from srmgw.contract import InvalidName, IsADirectory, NotEmpty, NotSupported, PermissionDenied, Unavailable
from srmgw.testing import get, names_in, put, sample
from tests.plugins.s3.proxy import after, answer, refuse


def test_implied_directories_are_served_and_outlive_their_last_entry(s3, bucket):
    bucket.fill({"a/b/c/one": b"1", "a/b/two": b"2"})
    assert [(entry.name, entry.is_dir) for entry in s3.list("/a/b")] == [("c", True), ("two", False)]
    assert get(s3, "/a/b/c/one") == b"1"
    assert s3.delete_many(["/a/b/two"]) == [None]
    for path in ("/a/b/c/one", "/a/b/c", "/a/b", "/a"):
        s3.delete(path)
    assert bucket.contents() == {}


@pytest.mark.parametrize("page", [1, 1000])
def test_a_name_that_is_both_a_key_and_a_prefix_is_listed_once(s3, bucket, monkeypatch, page):
    monkeypatch.setattr("srmgw_s3.bucket.PAGE", page)
    bucket.fill({"a": b"", "a-": b"full", "a-/x": b"x", "a.txt": b"", "a/x": b"x", "a0": b""})
    listed = sorted((entry.name, entry.is_dir) for entry in s3.list("/"))
    assert listed == [("a", True), ("a-", False), ("a.txt", False), ("a0", False)]
    assert listed == [(name, s3.stat(f"/{name}").is_dir) for name, _ in listed]


def test_an_empty_object_that_marks_a_directory_goes_with_it(s3, bucket):
    bucket.fill({"a": b"", "a/x": b"x", "b": b"", "b/": b""})
    with pytest.raises(IsADirectory):
        get(s3, "/a")
    s3.move("/a", "/c")
    s3.delete("/b")
    assert bucket.contents() == {"c/x": b"x"}


def test_keys_that_no_path_can_spell_spoil_no_listing_and_are_not_lost(s3, bucket):
    bucket.fill({"d//x": b"x", "e/.srmgw/x": b"", "e/a&b<c>": b"", "e/ctrl\x01": b""})
    assert names_in(s3, "/e") == ["a&b<c>", "ctrl\x01"]
    assert names_in(s3, "/d") == []
    with pytest.raises(NotEmpty):
        s3.delete("/d")
    s3.move("/e", "/f")
    assert sorted(bucket.contents()) == ["d//x", "f/.srmgw/x", "f/a&b<c>", "f/ctrl\x01"]


@pytest.mark.parametrize("path", ["/../secret", "/a//b", "/.srmgw", "/a/.srmgw/b", "x", "/\udcff", "/" + "é" * 511])
def test_bad_paths_never_reach_the_service(open_s3, proxy, path):
    s3 = open_s3(prefix="p")
    for call in (s3.stat, s3.mkdir, s3.delete, lambda path: get(s3, path), lambda path: put(s3, path, b"")):
        with pytest.raises(InvalidName):
            call(path)
    assert all("/p/.srmgw/" in request.line for request in proxy.requests)


def test_a_prefix_confines_the_mount(open_s3, bucket):
    bucket.fill({"grid/in": b"", "gridx/out": b"", "out": b""})
    assert names_in(open_s3(prefix="/grid/")) == ["in"]


def test_listings_are_fetched_page_by_page(s3, bucket, proxy, monkeypatch):
    monkeypatch.setattr("srmgw_s3.bucket.PAGE", 2)
    bucket.fill(dict.fromkeys("abcdef", b""))
    listing = s3.list("/")
    next(listing)
    assert len(proxy.requests) == 1
    assert len(list(listing)) == 5


def test_an_empty_page_does_not_end_a_listing(s3, proxy):
    page = "<ListBucketResult><IsTruncated>{}</IsTruncated>{}</ListBucketResult>"
    proxy.on("GET", answer(200, page.format("true", "<NextContinuationToken>t</NextContinuationToken>").encode()), 1)
    proxy.on("GET .*token=t", answer(200, page.format("false", "<Contents><Key>d/x</Key></Contents>").encode()), 1)
    assert s3.stat("/d").is_dir


def test_deletes_go_in_batches_with_a_result_for_each(s3, bucket, proxy, monkeypatch):
    monkeypatch.setattr("srmgw_s3.bucket.PAGE", 2)
    bucket.fill(dict.fromkeys("abcd", b""))
    denied = b"<DeleteResult><Error><Key>b</Key><Code>AccessDenied</Code></Error></DeleteResult>"
    proxy.on("POST", answer(200, denied), 1)
    results = s3.delete_many(["/a", "/b", "/..", "/c", "/d"])
    assert [result and type(result) for result in results] == [None, PermissionDenied, InvalidName, None, None]
    assert [bool(request.headers["Content-MD5"]) for request in proxy.seen("POST")] == [True, True]
    assert sorted(bucket.contents()) == ["a", "b"]


def test_deletes_go_singly_where_there_are_no_batches(s3, bucket, proxy):
    bucket.fill(dict.fromkeys("ab", b""))
    proxy.on("POST", refuse(501, "NotImplemented"))
    assert s3.delete_many(["/a", "/b"]) == [None, None]
    assert bucket.contents() == {}


@pytest.mark.parametrize(("size", "copies"), [(100, 1), (5 * 2**20 + 1, 2)])
def test_a_move_stays_in_the_service_and_keeps_what_the_object_carries(s3, bucket, proxy, size, copies):
    bucket.put_object(Key="old", Body=sample(size), ContentType="text/csv", Metadata={"run": "7"}, Tagging="a=b%20c")
    s3.move("/old", "/new")
    assert len(proxy.seen("COPY")) == copies
    assert max(request.size for request in proxy.requests) < 1000
    head = bucket.head_object(Key="new")
    assert (head["ContentType"], head["Metadata"]["run"]) == ("text/csv", "7")
    assert bucket.get_object_tagging(Key="new")["TagSet"] == [{"Key": "a", "Value": "b c"}]
    assert (bucket.contents() == {"new": sample(size)}, bucket.multiparts()) == (True, [])


@pytest.mark.parametrize(("source", "fault"), [("/d", "COPY .*/b"), ("/d/a", "COPY"), ("/d/a", "DELETE .*/d/a")])
def test_a_refused_move_leaves_things_as_they_were(s3, bucket, proxy, source, fault):
    objects = {"d/": b"", "d/a": b"a", "d/b": b"b", "d/c": b"c"}
    bucket.fill(objects)
    proxy.on(fault, refuse(403, "AccessDenied"))
    with pytest.raises(PermissionDenied):
        s3.move(source, "/new")
    assert bucket.contents() == objects


def test_a_move_whose_delete_goes_unanswered_keeps_the_copy(s3, bucket, proxy):
    bucket.fill({"old": b"data"})
    proxy.on("DELETE", refuse(503))
    with pytest.raises(Unavailable):
        s3.move("/old", "/new")
    assert bucket.contents() == {"old": b"data", "new": b"data"}


def test_what_other_tools_write_during_a_move_is_kept(s3, bucket, proxy):
    def write_late(request):
        reply = request.forward()
        bucket.fill({"d/a": b"changed", "d/late": b"late"})
        request.reply(*reply)

    bucket.fill({"d/a": b"a", "file": b"old"})
    proxy.on("COPY", write_late, 1)
    s3.move("/d", "/e")
    proxy.on("COPY", after(lambda: bucket.fill({"file": b"newer"})), 1)
    try:
        s3.move("/file", "/other")
    except Unavailable:
        assert "other" not in bucket.contents()
    assert bucket.contents().items() >= {"d/a": b"changed", "d/late": b"late", "e/a": b"a", "file": b"newer"}.items()


def test_a_move_past_the_limits_is_refused_before_any_copy(s3, bucket, proxy, monkeypatch):
    monkeypatch.setattr("srmgw_s3.moves.MOST_OBJECTS", 2)
    bucket.fill(dict.fromkeys(["d/a", "d/b", "d/c", "e/" + "n" * 1000], b""))
    with pytest.raises(NotSupported, match="at most 2"):
        s3.move("/d", "/new")
    with pytest.raises(InvalidName, match="too long"):
        s3.move("/e", "/" + "x" * 100)
    assert not proxy.seen("COPY")


def test_a_large_file_with_a_percent_sign_is_never_mistaken_for_another(s3, bucket, proxy):
    bucket.fill({"a%20b": sample(5 * 2**20 + 1), "a b": bytes(5 * 2**20 + 1)})
    s3.move("/a%20b", "/new")
    assert not proxy.seen("COPY")
    assert get(s3, "/new") == sample(5 * 2**20 + 1)


def test_a_large_file_replaced_while_its_parts_are_copied_is_not_moved(s3, bucket, proxy):
    bucket.fill({"old": bytes(5 * 2**20 + 1)})
    proxy.on("COPY", after(lambda: bucket.fill({"old": sample(5 * 2**20 + 1)})), 1)
    with pytest.raises(Unavailable, match="changed"):
        s3.move("/old", "/new")
    assert (list(bucket.contents()), bucket.multiparts()) == (["old"], [])
