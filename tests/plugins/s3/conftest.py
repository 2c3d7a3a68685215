import os

import pytest

from tests.support.s3 import S3Service, shared_moto


@pytest.fixture(scope="session")
def service():
    """moto, or the service that SRMGW_TEST_S3 names as `URL ACCESS_KEY SECRET_KEY`. Buckets are left behind there."""
    other = os.environ.get("SRMGW_TEST_S3")
    return S3Service(*other.split()) if other else shared_moto()
