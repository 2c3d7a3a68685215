import os
from contextlib import ExitStack

import pytest

from srmgw.testing import open_backend
from tests.plugins.s3.proxy import Proxy
from tests.support.s3 import S3Service, shared_moto


@pytest.fixture(scope="session")
def service():
    """moto, or the service that SRMGW_TEST_S3 names as `URL ACCESS_KEY SECRET_KEY`. Buckets are left behind there."""
    other = os.environ.get("SRMGW_TEST_S3")
    return S3Service(*other.split()) if other else shared_moto()


@pytest.fixture
def proxy(service):
    with Proxy(service.url) as relay:
        yield relay


@pytest.fixture
def mount(service, proxy):
    return service.new_mount(endpoint_url=proxy.url, part_size="5 MiB", copy_part_size="5 MiB")


@pytest.fixture
def open_s3(mount, tmp_path, monkeypatch):
    monkeypatch.setattr("srmgw_s3.bucket._FIRST_PAUSE", 0.001)
    with ExitStack() as stack:
        yield lambda timeout=60, **options: stack.enter_context(
            open_backend("s3", mount | options, tmp_path, timeout=timeout)
        )


@pytest.fixture
def s3(open_s3):
    return open_s3()


class Behind:
    """The bucket as other tools reach it."""

    def __init__(self, client, name):
        self._client, self._name = client, name

    def __getattr__(self, operation):
        return lambda **parameters: getattr(self._client, operation)(Bucket=self._name, **parameters)

    def fill(self, objects):
        for key, body in objects.items():
            self.put_object(Key=key, Body=body)

    def contents(self):
        keys = [item["Key"] for item in self.list_objects_v2().get("Contents", ())]
        return {key: self.get_object(Key=key)["Body"].read() for key in keys}

    def multiparts(self):
        return self.list_multipart_uploads().get("Uploads", [])


@pytest.fixture
def bucket(service, mount):
    return Behind(service.client, mount["bucket"])
