"""Archive storage classes."""

import pytest

from srmgw.contract import InProgress, Locality, NotOnline, NotSupported
from srmgw.testing import get, new_upload, put
from tests.plugins.s3.proxy import answer, refuse


def with_headers(**extra):
    def fault(request):
        status, headers, body = request.forward()
        request.reply(status, headers + [(name.replace("_", "-"), value) for name, value in extra.items()], body)

    return fault


def recall(s3, path):
    return dict(s3.recall([path]))[path]


@pytest.mark.parametrize("size", [4, 5 * 2**20 + 1])
def test_a_mount_with_an_archive_class_is_tape(open_s3, proxy, size):
    s3 = open_s3(storage_class="DEEP_ARCHIVE", restore_days=3, restore_tier="Bulk", presign=True)
    assert s3.has_tape()
    put(s3, "/file", bytes(size))
    assert (list(s3.archive(["/file"])), s3.evict(["/file"])) == ([("/file", None)], [None])
    for call in (
        s3.move,
        lambda path, _: s3.copy(path, new_upload("/new")),
        lambda path, _: s3.get_url(path, "http", 9),
    ):
        with pytest.raises(NotOnline):
            call("/file", "/new")
    assert isinstance(recall(s3, "/file"), InProgress)
    assert b"<Days>3</Days><GlacierJobParameters><Tier>Bulk" in proxy.seen("POST .*restore")[0].start
    assert recall(s3, "/file") is None
    assert len(get(s3, "/file")) == size
    assert isinstance(s3.evict(["/file"])[0], NotSupported)


def test_an_ordinary_mount_sends_nothing_to_tape(s3, proxy):
    put(s3, "/file", b"data")
    assert not s3.has_tape()
    assert isinstance(dict(s3.archive(["/file"]))["/file"], NotSupported)
    assert recall(s3, "/file") is None
    assert not proxy.seen("POST")


def test_a_restore_under_way_is_not_asked_for_again(s3, bucket, proxy):
    bucket.put_object(Key="file", Body=b"data", StorageClass="GLACIER")
    proxy.on("HEAD", with_headers(x_amz_restore='ongoing-request="true"'), 1)
    assert isinstance(recall(s3, "/file"), InProgress)
    assert not proxy.seen("POST")
    proxy.on("POST", refuse(409, "RestoreAlreadyInProgress"), 1)
    assert isinstance(recall(s3, "/file"), InProgress)


def test_intelligent_tiering_is_restored_without_a_period(s3, bucket, proxy):
    bucket.put_object(Key="file", Body=b"data", StorageClass="INTELLIGENT_TIERING")
    assert s3.stat("/file").locality is Locality.ONLINE
    proxy.on("HEAD", with_headers(x_amz_archive_status="ARCHIVE_ACCESS"))
    proxy.on("POST", answer(202, b""))
    assert s3.stat("/file").locality is Locality.NEARLINE
    assert isinstance(recall(s3, "/file"), InProgress)
    assert b"Days" not in proxy.seen("POST")[0].start
