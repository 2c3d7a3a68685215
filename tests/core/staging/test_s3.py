"""S3's archive classes: restores that the service runs by itself, and no cache."""

import pytest

from tests.support.s3 import shared_moto
from tests.support.srm import code, codes


@pytest.fixture
def options():
    return shared_moto().new_mount()


@pytest.fixture
def site(open_site, options):
    return open_site(mounts={"/s3": {"backend": "s3", "options": options, "writers": ["atlas"]}})


def test_an_archived_object_is_in_progress_until_it_is_restored(site, alice, options):
    alice.store("/s3/a")
    shared_moto().archive(options, options.get("prefix", "") + "a")
    request = alice.bring_online("/s3/a")
    site.settle()
    waiting = alice.poll(request)
    assert (codes(waiting), "restoring" in waiting.return_status.explanation) == (
        "REQUEST_INPROGRESS / REQUEST_INPROGRESS",
        True,
    )
    site.advance(1)
    assert (code(alice.poll(request)), alice.fetch("/s3/a")) == ("SUCCESS", b"data")


def test_a_plain_bucket_is_not_troubled(site, alice, monkeypatch):
    alice.store("/s3/a")
    mount = site.gateway.mounts.named("/s3")
    monkeypatch.setattr(site.gateway.arrivals, "confirm", None)
    assert codes(alice.get("/s3/a")) == "SUCCESS / FILE_PINNED"
    with monkeypatch.context() as patch:
        patch.setattr(mount, "calls", None)
        for stager in site.gateway.tape.stagers:
            stager.turn()
    assert site.gateway.tape.mounts(site.principal()) == []
