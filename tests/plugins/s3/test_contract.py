import pytest

from srmgw.testing import BackendSuite


class TestS3(BackendSuite):
    backend_type = "s3"
    large_size = 5 * 2**20 + 1
    many = 10

    # The gateway moves no existing object to an archive class; test_archive.py has what it does instead.
    test_a_missing_file_fails_no_other_archive_or_eviction = None

    @pytest.fixture
    def options(self, service, monkeypatch):
        monkeypatch.setattr("srmgw_s3.bucket.PAGE", 4)
        self.service = service
        self.mount = service.new_mount(prefix="grid/data", part_size="5 MiB", copy_part_size="5 MiB", presign=True)
        return self.mount

    def make_nearline(self, backend, path):
        self.service.archive(self.mount, f"grid/data{path}")
