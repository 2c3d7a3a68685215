import json

import pytest

from tests.support.gateway import RunningGateway
from tests.support.tape import library_of, tape_settings


class TapeGateway(RunningGateway):
    def call(self, method, path, document=None, user="alice", headers=None):
        """The response has the parsed body in `.json`."""
        body = document if document is None or isinstance(document, bytes) else json.dumps(document)
        response = self.https(method, path, body, {"Content-Type": "application/json", **(headers or {})}, user)
        response.json = json.loads(response.data) if "json" in response.getheader("Content-Type", "") else None
        return response

    def tune(self, **changes):
        assert self.call("PATCH", "/_srmgw/api/tape", changes, "root").status == 200


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    directory = tmp_path_factory.mktemp("tape")
    with TapeGateway(directory, **tape_settings(directory, tape={"retry_seconds": 0.1})) as running:
        yield running


@pytest.fixture
def library(gateway):
    with library_of(gateway) as opened:
        yield opened
        opened.set_down(False)
