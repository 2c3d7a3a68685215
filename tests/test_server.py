"""`srmgw serve` as a process: restarts, signals, memory and bad input."""

import signal

import pytest
from zlib_ng import zlib_ng

from srmgw.contract import Credential
from srmgw.protocol.srm.calls import Call
from srmgw.protocol.srm.service import answer_ping
from tests.support.gateway import RunningGateway
from tests.support.site import dn
from tests.support.srm import code, codes, turl
from tests.support.waiting import eventually

MIB = 1 << 20
ENVELOPE = '<e:Envelope xmlns:e="http://schemas.xmlsoap.org/soap/envelope/"><e:Body>{}</e:Body></e:Envelope>'
OPERATION = '<n:{0} xmlns:n="http://srm.lbl.gov/StorageResourceManager"><{0}Request>{1}</{0}Request></n:{0}>'


@pytest.fixture
def gateway(tmp_path):
    with RunningGateway(
        tmp_path, spaces=[{"description": "S", "token": "S", "mount": "/data", "size": "3 GiB"}]
    ) as gateway:
        yield gateway


def start_upload(gateway, put, size):
    """Sends half, and gives the connection once the gateway is writing."""
    connection = gateway.connect("https")
    connection.putrequest("PUT", turl(put).removeprefix(gateway.url("")))
    connection.putheader("Content-Length", size)
    connection.endheaders(bytes(size // 2))
    eventually(lambda: any(path.is_file() and path.stat().st_size > MIB for path in gateway.data.glob(".*/**/*")))
    return connection


def test_after_kill_9_old_tokens_answer_and_puts_can_be_finished(gateway):
    alice = gateway.srm()
    alice.store("/data/old", b"old")
    get, uploaded, cut = (
        alice.get("/data/old"),
        alice.put("/data/uploaded"),
        alice.put("/data/cut", target_space_token="S"),
    )
    alice.upload(turl(uploaded), b"whole")
    start_upload(gateway, cut, 16 * MIB)
    gateway.kill()
    gateway.start()
    assert (codes(alice.poll(get)), alice.download(turl(get))) == ("SUCCESS / FILE_PINNED", b"old")
    assert codes(alice.put_done("/data/uploaded", request_token=uploaded.request_token)) == "SUCCESS / SUCCESS"
    assert codes(alice.put_done("/data/cut", request_token=cut.request_token)) == "FAILURE / INVALID_PATH"
    alice.upload(turl(cut), b"again")
    assert codes(alice.put_done("/data/cut", request_token=cut.request_token)) == "SUCCESS / SUCCESS"
    stored = {path.name: path.read_bytes() for path in gateway.data.rglob("*") if path.is_file()}
    assert stored == {"old": b"old", "uploaded": b"whole", "cut": b"again"}
    assert alice.space("S").unused_size == (3 << 30) - 5


def test_sigterm_lets_an_upload_finish(gateway):
    put = gateway.srm().put("/data/a")
    connection = start_upload(gateway, put, 16 * MIB)
    gateway.process.send_signal(signal.SIGTERM)
    eventually(lambda: "finishing the requests" in gateway.log)
    connection.send(bytes(8 * MIB))
    assert connection.getresponse().status in (200, 201, 204)
    assert gateway.process.wait(60) == 0


def test_two_gibibytes_pass_in_constant_memory(gateway):
    alice, block = gateway.srm(), bytes(range(251)) * 4200
    put = alice.put("/data/large", target_space_token="S")
    alice.upload(turl(put), (block[number % 251 :][:MIB] for number in range(2048)))
    alice.put_done("/data/large", request_token=put.request_token)
    connection = gateway.connect("https")
    connection.request("GET", turl(alice.get("/data/large")).removeprefix(gateway.url("")))
    response, checksum = connection.getresponse(), 1
    for number in range(2048):
        chunk = response.read(MIB)
        assert chunk == block[number % 251 :][:MIB]
        checksum = zlib_ng.adler32(chunk, checksum)
    assert (response.read(), alice.stat("/data/large").checksum_value) == (b"", f"{checksum:08x}")
    alice.rm("/data/large")
    assert gateway.peak_memory() < 200e6


def test_sighup_reloads_and_a_bad_edit_changes_nothing(gateway):
    def reload(text, **settings):
        gateway.configure(**settings)
        gateway.process.send_signal(signal.SIGHUP)
        eventually(lambda: text in gateway.log)

    assert code(gateway.srm("erin").ls("/data")) == "AUTHORIZATION_FAILURE"
    users = [{"dn": dn("erin"), "user": "erin"}]
    spaces = [{"description": "S", "token": "S", "mount": "/data", "size": 7}]
    reload(
        "reloaded", users=users, spaces=spaces, mounts={"/data": {"writers": ["erin"]}}, limits={"files_per_request": 1}
    )
    reload("the old settings stay", users=[], spaces=[{**spaces[0], "mount": "/nowhere"}], security={"gridmap": "none"})
    assert "restart" not in gateway.log
    erin = gateway.srm("erin")
    erin.store("/data/a")
    assert (erin.space("S").total_size, code(erin.ls("/data", "/data"))) == (7, "INVALID_REQUEST")
    later = {"/data": {"timeout": 5}}
    reload("wait for a restart: mounts./data.timeout", users=users, spaces=[], security={"gridmap": None}, mounts=later)


def test_what_cannot_be_understood(gateway):
    for body in ("", "<a", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', ENVELOPE.format(OPERATION.format("srmFly", ""))):
        response = gateway.soap(body.encode())
        assert (response.status, b"<faultstring>" in response.data) == (500, True)
    incomplete = gateway.soap(ENVELOPE.format(OPERATION.format("srmLs", "<count>many</count>")).encode())
    assert (incomplete.status, b"SRM_INVALID_REQUEST" in incomplete.data) == (200, True)
    gateway.srm().mkdir("/data/none/x\nERROR forged")
    assert all(line.startswith("20") for line in gateway.log.splitlines())


def test_only_a_real_ping_is_answered_without_a_thread():
    bodies = {"srmPing": "", "srmGetSpaceTokens": "<authorizationID>srmPing</authorizationID>", "srmPingPong": ""}
    envelopes = [ENVELOPE.format(OPERATION.format(*body)).encode() for body in bodies.items()]
    ping, *others = (answer_ping(Call(one, Credential(dn("alice")), None, "127.0.0.1")) for one in envelopes)
    assert b"<versionInfo>v2.2</versionInfo>" in ping.body
    assert others == [None, None]
