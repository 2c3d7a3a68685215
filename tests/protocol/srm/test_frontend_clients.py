import pytest

from srmgw.protocol.srm import codec
from srmgw.protocol.srm.frontend import Reply
from srmgw.protocol.srm.messages import LsRequest, LsResponse, PingResponse
from srmgw.protocol.srm.types import FileType, MetaDataPathDetail, ReturnStatus, StatusCode
from tests.protocol.srm.door import open_door
from tests.support.axis import Axis, AxisFault
from tests.support.clients import Clients

FQANS = ("/atlas/Role=production", "/atlas")


def answer(call):
    _, request = codec.decode_request(call.body)
    done = ReturnStatus(status_code=StatusCode("SRM_SUCCESS"))
    file = MetaDataPathDetail(path="/data/file", status=done, size=4242, type=FileType.FILE)
    listing = isinstance(request, LsRequest)
    response = LsResponse(return_status=done, details=[file]) if listing else PingResponse(version_info="v2.2")
    return Reply(200, codec.encode_response(response))


@pytest.fixture
def door():
    with open_door() as door:
        door.answer = answer
        door.surl = f"srm://localhost:{door.port}/srm/managerv2?SFN=/data/file"
        yield door


def stat(client, door, proxy, scratch):
    """What the client shows of the file, or of its failure."""
    if client == "Axis":
        axis = Axis(f"https://localhost:{door.port}/srm/managerv2", proxy, door.pki.ca_dir)
        try:
            return str(axis.call("srmLs", arrayOfSURLs=[door.surl]))
        except AxisFault as fault:
            return str(fault)
    command = {"gSOAP": ["gfal-stat"], "ARC": ["arcls", "-l"]}[client]
    done = Clients(scratch, proxy, door.pki.ca_dir).run(*command, door.surl, check=False)
    return done.stdout + done.stderr


@pytest.mark.parametrize("client", ["gSOAP", "ARC", "Axis"])
@pytest.mark.parametrize("fqans", [(), FQANS], ids=["three deep", "voms"])
def test_a_real_client_is_known_and_answered(door, tmp_path, client, fqans):
    proxy = door.pki.voms_proxy("Alice", fqans) if fqans else door.pki.proxy("Alice", 3)
    assert "4242" in stat(client, door, proxy, tmp_path)
    call = door.calls[-1]
    assert (call.credential.dn, call.credential.fqans) == (door.pki.dn("Alice"), fqans)
    assert client in call.user_agent
