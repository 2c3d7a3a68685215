import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.gateway import RunningGateway
from tests.support.ports import is_open
from tests.support.processes import children, is_running
from tests.support.site import dn
from tests.support.srm import code, turl
from tests.support.waiting import eventually


def workers(gateway):
    return children(gateway.process.pid)


def replace_all(gateway):
    old = eventually(lambda: len(found := workers(gateway)) == 2 and found)
    for pid in old:
        os.kill(pid, signal.SIGKILL)
    eventually(lambda: len(set(workers(gateway)) - set(old)) == 2)


def serve(gateway):
    command = [sys.executable, "-m", "srmgw", "serve", "--config", gateway.config]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with RunningGateway(tmp_path_factory.mktemp("workers"), workers=2) as gateway:
        assert len(workers(gateway)) == 2
        eventually(lambda: "2 workers are serving" in gateway.log)
        yield gateway


def test_new_workers_finish_what_the_dead_began(gateway):
    alice = gateway.srm()
    put = alice.put("/data/a")
    replace_all(gateway)
    alice.upload(turl(put), b"a")
    assert code(alice.put_done("/data/a", request_token=put.request_token)) == "SUCCESS"


def test_a_new_worker_starts_from_the_settings_that_the_others_took(gateway):
    users = [*gateway.settings["users"], {"dn": dn("erin"), "user": "erin", "groups": ["atlas"]}]
    gateway.configure(users=users)
    gateway.process.send_signal(signal.SIGHUP)
    eventually(lambda: gateway.log.count("reloaded") == 2)
    gateway.configure(users=users[:1], spaces=[{"description": "X", "mount": "/nowhere", "size": 1}])
    gateway.process.send_signal(signal.SIGHUP)
    eventually(lambda: "the old settings stay" in gateway.log)
    replace_all(gateway)
    assert code(gateway.srm("erin").ls("/data")) == "SUCCESS"
    assert "was ended by signal 9" in gateway.log


def test_workers_that_cannot_start_are_tried_ever_more_slowly(gateway):
    key = gateway.directory / "state.db"
    hidden = key.rename(key.with_suffix(".hidden"))
    key.mkdir()
    os.kill(workers(gateway)[0], signal.SIGKILL)
    eventually(lambda: gateway.log.count("state: ") >= 2)
    key.rmdir()
    hidden.rename(key)
    pauses = [float(line.split()[-2]) for line in gateway.log.splitlines() if "state: " in line]
    assert pauses[1] == pytest.approx(2 * pauses[0], abs=0.11)


def test_sigterm_lets_a_transfer_finish(gateway):
    begun, resume = threading.Event(), threading.Event()

    def body():
        yield b"first"
        begun.set()
        resume.wait()
        yield b" last"

    with ThreadPoolExecutor(1) as pool:
        upload = pool.submit(gateway.https, "PUT", "/data/slow", body(), user="alice")
        try:
            eventually(lambda: begun.is_set() and list(gateway.data.glob(".srmgw/*")))
            running = workers(gateway)
            gateway.process.terminate()
            eventually(lambda: not is_open(gateway.ports["https"]))
        finally:
            resume.set()
    assert (upload.result().status, gateway.process.wait(60)) == (201, 0)
    assert (gateway.data / "slow").read_bytes() == b"first last"
    assert not any(map(is_running, running))


def test_workers_die_with_their_supervisor(tmp_path):
    gateway = RunningGateway(tmp_path, workers=2).start()
    try:
        # The moment the ports are open, a worker's death is no failure to start.
        replace_all(gateway)
        running = workers(gateway)
    finally:
        gateway.kill()
    eventually(lambda: not any(map(is_running, running)))
    assert len(running) == 2
    eventually(lambda: not is_open(gateway.ports["srm"]))


def test_a_wrong_setting_stops_the_start_and_is_said_once(tmp_path):
    done = serve(RunningGateway(tmp_path, workers=3, security={"host_key": "missing.pem"}))
    assert (done.returncode, done.stderr.count("security.host_key"), "Traceback" in done.stderr) == (1, 1, False)


def test_a_port_in_use_stops_the_start(tmp_path):
    gateway = RunningGateway(tmp_path, workers=2)
    with socket.create_server(("127.0.0.1", gateway.ports["https"])):
        done = serve(gateway)
    assert (done.returncode, "listen.https: cannot listen" in done.stderr) == (1, True)
