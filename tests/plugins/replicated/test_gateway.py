"""A running gateway on a directory, an S3 service and an SSH server, with real clients."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from srmgw.cli.main import main
from srmgw.client import Credentials, StorageManager
from srmgw.contract import AlreadyExists, PermissionDenied
from srmgw.testing import sample
from tests.support.gateway import RunningGateway
from tests.support.replicated import corrupt, replicated_mount
from tests.support.s3 import shared_moto
from tests.support.sshd import Sshd
from tests.support.waiting import eventually

DATA = sample(2 * 2**20 + 17)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    directory, s3 = tmp_path_factory.mktemp("replicated"), shared_moto()
    with Sshd() as sshd:
        bucket, remote = s3.new_mount(), sshd.new_mount()
        mount = replicated_mount(directory, names=["disk"], replicas=2, heartbeat_seconds=0.3, scrub_seconds=2)
        mount["options"]["elements"] |= {
            "s3": {"backend": "s3", "options": bucket},
            "ssh": {"backend": "sftp", "options": remote},
        }
        roots = {"disk": directory / "disk", "ssh": sshd.local(remote)}
        with RunningGateway(directory, mounts={"/rep": mount}) as gateway:
            credentials = Credentials.find(gateway.proxy("alice"), gateway.pki.ca_dir)
            with StorageManager(gateway.url(""), credentials) as manager:
                yield SimpleNamespace(
                    gateway=gateway, manager=manager, sshd=sshd, s3=s3.client, bucket=bucket["bucket"], roots=roots
                )


def alive(world, path):
    """Where the bytes of each alive replica lie, by element."""
    locations = world.manager.stat(path)[0]["metadata"]["locations"]
    found = [key.split(":") for key, state in locations.items() if state == ["alive"]]
    return {name: f"replicas/{reference[:2]}/{reference}" for name, reference in found}


def holds(world, element, key, data=DATA):
    try:
        if element == "s3":
            return world.s3.get_object(Bucket=world.bucket, Key=key)["Body"].read() == data
        return (world.roots[element] / key).read_bytes() == data
    except (FileNotFoundError, world.s3.exceptions.NoSuchKey):
        return False


def await_two(world, path, without=None):
    def healed():
        found = alive(world, path)
        return len(found) == 2 and without not in found and all(holds(world, *one) for one in found.items()) and found

    return eventually(healed, 90, 0.2)


def prefer(world, path, *elements):
    changes = [{"type": "add", "section": "states", "property": "preferredSEs", "value": one} for one in elements]
    changes[0]["type"] = "reset"
    assert world.manager.modify({"name": path, "changes": changes}) == [{"status": "done"}]


def command(*arguments, fails=False):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == fails, result.output
    return result.output


def test_gfal_gets_the_right_bytes_through_damage_and_an_outage(world, tmp_path):
    clients, surl, local = world.gateway.clients(), world.gateway.surl("/rep/d/f"), tmp_path / "file"

    def fetch():
        local.unlink()
        clients.gfal("copy", "-K", "ADLER32", surl, local)
        same = local.read_bytes() == DATA
        assert same

    world.manager.make_collection("/rep/d")
    prefer(world, "/rep/d", "ssh", "s3")
    local.write_bytes(DATA)
    clients.gfal("copy", "-K", "ADLER32", local, surl)
    world.s3.put_object(Bucket=world.bucket, Key=await_two(world, "/rep/d/f")["s3"], Body=DATA[:-9] + bytes(9))
    fetch()
    (world.roots["ssh"] / await_two(world, "/rep/d/f")["ssh"]).unlink()
    fetch()
    prefer(world, "/rep/d/f", "ssh")
    assert "ssh" in await_two(world, "/rep/d/f")
    with world.sshd.stopped():
        fetch()
        corrupt(world.roots["disk"] / await_two(world, "/rep/d/f", without="ssh")["disk"], 2**20 + 5)
        fetch()
        await_two(world, "/rep/d/f", without="ssh")
    eventually(lambda: "element ssh is back online" in world.gateway.log)
    assert "ssh" in eventually(lambda: "ssh" in (found := await_two(world, "/rep/d/f")) and found)


def test_a_file_without_a_good_copy_is_lost_to_srm_and_http(world, tmp_path):
    (tmp_path / "f").write_bytes(b"data")
    world.manager.upload(
        tmp_path / "f", "/rep/lost", metadata={"states": {"neededReplicas": 1, "preferredSEs": "disk"}}
    )
    for element, key in alive(world, "/rep/lost").items():
        world.s3.delete_object(Bucket=world.bucket, Key=key) if element == "s3" else corrupt(world.roots[element] / key)
    assert world.gateway.https("GET", "/rep/lost", user="alice").status >= 400
    told = world.gateway.clients().gfal("xattr", world.gateway.surl("/rep/lost"), "user.status")
    assert told.stdout.strip() == "LOST"
    world.manager.del_file("/rep/lost")


def test_the_client_library(world, tmp_path):
    manager, source, target = world.manager, tmp_path / "source", tmp_path / "target"
    for name, data in (("/rep/big", DATA), ("/data/empty", b"")):
        source.write_bytes(data)
        manager.upload(source, name)
        manager.download(name, target, overwrite=True)
        same = target.read_bytes() == data
        assert same
        with pytest.raises(AlreadyExists):
            manager.upload(source, name)
        with pytest.raises(AlreadyExists):
            manager.download(name, target)
        assert manager.move({"source": name, "target": f"{name}2", "id": "x"}) == [{"id": "x", "status": "done"}]
    with pytest.raises(PermissionDenied):
        manager.upload(source, "/")
    assert [one["status"] for one in manager.del_file("/rep/big2", "/rep/big2x")] == ["done", "not_found"]


def test_the_routes_need_a_caller_and_name_a_bad_field(world):
    def post(path, document, user):
        return world.gateway.https("POST", f"/_srmgw/api/{path}", json.dumps(document), user=user)

    assert post("manager/stat", {"items": [{"name": "/rep"}]}, None).status == 401
    refused = post("manager/putFile", {"items": [{"name": "/rep/x", "size": -1}]}, "alice")
    assert (refused.status, b"items[0].size" in refused.data) == (400, True)
    assert post("replicas/drain", {"element": "s3"}, "alice").status == 403
    report = json.loads(world.gateway.https("GET", "/_srmgw/api/replicas", user="root").data)
    assert list(report["mounts"]["/rep"]["elements"]) == ["disk", "s3", "ssh"]


def test_the_commands(world, tmp_path):
    gateway, local = world.gateway, tmp_path / "file"

    def manager(*arguments, **options):
        access = ("--url", gateway.url(""), "--proxy", gateway.proxy("alice"), "--ca-dir", gateway.pki.ca_dir)
        return command("manager", *arguments, *access, **options)

    local.write_bytes(b"data")
    manager("make-collection", "/rep/c", "/rep/empty", "--set", "states.preferredSEs=disk")
    manager("put-file", local, "/rep/c/f", "--set", "m.k=a=b")
    manager("copy", "/rep/c/f", "/rep/c/g")
    manager("move", "--link", "/rep/c/f", "/rep/c/h")
    manager("del-file", "/rep/c/g")
    manager("unmake-collection", "/rep/empty")
    assert "not met" in manager("modify", "/rep/c/f", "--reset", "m.k=2", "--if-empty", "m.k", fails=True)
    manager("modify", "/rep/c/f", "--add", "m.k=2", "--if-has", "m.k=a=b")
    manager("close-collection", "/rep/c")
    assert "closed" in manager("del-file", "/rep/c/f", fails=True)
    assert manager("list", "/rep/c", "--show", "m") == "f\n  m.k = a=b, 2\nh\n  m.k = a=b, 2\n"
    assert manager("glob", "/rep/c*/?") == "/rep/c/f\n/rep/c/h\n"
    (guid,) = json.loads(manager("stat", "/rep/c/h", "--json"))[0]["metadata"]["catalog"]["GUID"]
    manager("get-file", f"{guid}/", tmp_path / "back")
    assert (tmp_path / "back").read_bytes() == b"data"


def test_an_admin_drains_an_element_and_rebuilds_the_catalog(world, tmp_path):
    gateway = world.gateway

    def admin(*arguments):
        line = [sys.executable, "-m", "srmgw", "admin", *arguments, "--config", gateway.config]
        return subprocess.run(line, check=True, capture_output=True, text=True, timeout=120).stdout

    (tmp_path / "f").write_bytes(DATA)
    world.manager.upload(tmp_path / "f", "/rep/kept", metadata={"states": {"preferredSEs": "disk"}})
    assert "drained" in admin("drain", "disk", "--wait")
    assert list(world.roots["disk"].rglob("replicas/*/*")) == []
    gateway.kill()
    for path in gateway.directory.glob("state.db*"):
        path.unlink()
    assert json.loads(admin("rebuild", "--json"))["files"] >= 1
    gateway.start()
    same = gateway.https("GET", "/rep/kept", user="alice").data == DATA
    assert same
