"""A service that is down, slow or refusing; credentials; options; and claims."""

import logging
import traceback

import pytest
import sqlalchemy as sa
from pydantic import ValidationError
from srmgw_s3.claims import Claims
from srmgw_s3.options import S3Options

from srmgw.contract import NoSpace, PermissionDenied, StorageError, Unavailable
from srmgw.testing import get, names_in, open_backend, put
from tests.plugins.s3.proxy import answer, hang, refuse
from tests.support.ports import free_port
from tests.support.postgres import new_database_url
from tests.support.waiting import eventually


def assert_unavailable(s3):
    calls = [s3.stat, s3.mkdir, s3.delete, lambda path: get(s3, path), lambda path: names_in(s3, path)]
    for call in [*calls, lambda path: put(s3, path, b""), lambda path: s3.move(path, "/new")]:
        with pytest.raises(Unavailable):
            call("/file")
    assert all(isinstance(result, Unavailable) for result in [*s3.stat_many(["/a"]), *s3.delete_many(["/a"])])


@pytest.mark.parametrize("fault", [refuse(503, "SlowDown"), refuse(404), answer(404, b"<html>Not here</html>")])
def test_an_outage_is_retryable_and_passes_by_itself(s3, bucket, proxy, fault):
    bucket.fill({"file": b"data"})
    proxy.on("", fault)
    assert_unavailable(s3)
    proxy.faults.clear()
    assert get(s3, "/file") == b"data"


def test_a_closed_port_is_retryable(open_s3):
    assert_unavailable(open_s3(endpoint_url=f"http://127.0.0.1:{free_port()}"))


def test_a_missing_bucket_is_not_a_missing_file(open_s3):
    s3 = open_s3(bucket="no-such-bucket")
    assert_unavailable(s3)
    with pytest.raises(Unavailable, match="bucket does not exist"):
        s3.stat("/")


@pytest.mark.parametrize("page", [b"<html><body>Log in</body></html>", b"not XML", b""])
def test_a_web_page_is_not_an_empty_bucket(s3, proxy, page):
    proxy.on("GET", answer(200, page))
    with pytest.raises(Unavailable):
        names_in(s3)


def test_a_hung_service_is_given_one_timeout(open_s3, proxy):
    s3 = open_s3(timeout=0.4)
    proxy.on("", hang)
    results = s3.stat_many([f"/{number}" for number in range(100)])
    assert {str(result) for result in results} == {"the S3 service did not answer in time"}
    assert len(proxy.requests) <= 8


@pytest.mark.parametrize(
    ("status", "code", "error", "tries"),
    [
        (403, "AccessDenied", PermissionDenied, 1),
        (403, "QuotaExceeded", NoSpace, 1),
        (403, "RequestTimeTooSkewed", Unavailable, 1),
        (400, "ExpiredToken", Unavailable, 1),
        (400, "InvalidStorageClass", StorageError, 1),
        (400, "RequestTimeout", Unavailable, 5),
        (400, "BadDigest", Unavailable, 5),
        (409, "OperationAborted", Unavailable, 5),
        (429, "TooManyRequests", Unavailable, 5),
    ],
)
def test_errors_are_named_and_only_passing_ones_are_retried(s3, proxy, status, code, error, tries):
    proxy.on("PUT", refuse(status, code))
    with pytest.raises(error, match=code) as raised:
        s3.mkdir("/d")
    assert raised.value.retryable == error.retryable
    assert len(proxy.seen("PUT")) == tries


def test_a_refused_head_is_explained_and_no_secret_shows(s3, proxy, caplog):
    caplog.set_level(logging.DEBUG)
    proxy.on("", refuse(403, "SignatureDoesNotMatch"))
    with pytest.raises(PermissionDenied, match="secret_key") as raised:
        s3.stat("/file")
    told = "".join(traceback.format_exception(raised.value)) + caplog.text + repr(s3.options)
    for secret in (s3.options.secret_key, s3.options.access_key):
        assert secret.get_secret_value() not in told


def test_credentials_that_appear_later_are_found(open_s3, mount, monkeypatch, tmp_path):
    monkeypatch.setattr("os.environ", {"AWS_EC2_METADATA_DISABLED": "true", "HOME": str(tmp_path)})
    s3 = open_s3(access_key=None, secret_key=None)
    with pytest.raises(Unavailable, match="no S3 credentials"):
        s3.stat("/")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", mount["access_key"])
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", mount["secret_key"])
    assert s3.stat("/").is_dir


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bucket": "s3://b"}, "pattern"),
        ({"prefix": "a/../b"}, "grid/atlas"),
        ({"endpoint_url": "s3.example.org"}, "https://"),
        ({"endpoint_url": "http://user:hunter2@host"}, "credentials"),
        ({"access_key": "hunter2"}, "go together"),
        ({"access_key": "hunter2\n", "secret_key": "x"}, "one line"),
        ({"part_size": "5 MB"}, "5 MiB"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(ValidationError, match=cause) as raised:
        S3Options.model_validate({"bucket": "b"} | options)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("database", [lambda: None, new_database_url], ids=["sqlite", "postgresql"])
def test_a_claim_covers_its_line_of_keys_until_its_holder_dies(mount, tmp_path, monkeypatch, database):
    with open_backend("s3", mount, tmp_path, timeout=0.03, database_url=database()) as s3:
        claims, store = Claims(s3.context, "bucket"), s3.context.database
        with claims.holding("a/b"):
            for key in ("a", "a/b", "a/b/c"):
                with pytest.raises(Unavailable), claims.holding("free", key):
                    pass
            with claims.holding("a/bc", "free"), Claims(s3.context, "other").holding("a/b"):
                store.write(lambda connection: connection.execute(sa.text("UPDATE s3_claims SET expires_at = 0")))
                with claims.holding("a"):
                    pass

        def expiry():
            with store.reading() as connection:
                return connection.scalar(sa.text("SELECT expires_at FROM s3_claims"))

        monkeypatch.setattr("srmgw_s3.claims.LEASE_SECONDS", 0.1)
        with claims.holding("slow"):
            first = expiry()
            eventually(lambda: expiry() > first)
        assert expiry() is None
