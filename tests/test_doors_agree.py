"""SRM, WebDAV and GridFTP give the same answer to the same user on the same file."""

import itertools
import re
import zlib

import pytest

from tests.support.gateway import RunningGateway
from tests.support.gridftp import Ftp
from tests.support.srm import code, items, protocols

OLD, NEW = b"the old content", b"new"
OK, DENIED, MISSING, CONFLICT = "ok", "denied", "missing", "conflict"
FACTS = (len(OLD), f"{zlib.adler32(OLD):08x}")

# The tree is alice's. `secret` is for her alone, and others may read `readonly` but not change it.
# bob is a writer of the mount, carol a reader, dave has no rights, eve is not mapped, and root is an admin.
TABLE = [
    ("alice", "stat", "file", FACTS),
    ("carol", "stat", "file", FACTS),
    ("dave", "stat", "file", DENIED),
    ("eve", "stat", "file", DENIED),
    ("alice", "stat", "absent", MISSING),
    ("dave", "stat", "absent", DENIED),
    ("bob", "stat", "secret/file", DENIED),
    ("alice", "read", "secret/file", OLD),
    ("root", "read", "secret/file", OLD),
    ("bob", "read", "secret/file", DENIED),
    ("carol", "read", "readonly/file", OLD),
    ("dave", "read", "file", DENIED),
    ("eve", "read", "file", DENIED),
    ("bob", "read", "absent", MISSING),
    ("carol", "list", "readonly", ["file"]),
    ("bob", "list", "secret", DENIED),
    ("dave", "list", "readonly", DENIED),
    ("alice", "list", "absent", MISSING),
    ("bob", "write", "new", OK),
    ("bob", "write", "file", OK),
    ("bob", "write", "readonly/new", DENIED),
    ("bob", "write", "readonly/file", DENIED),
    ("root", "write", "secret/new", OK),
    ("carol", "write", "new", DENIED),
    ("eve", "write", "new", DENIED),
    ("alice", "write", "absent/new", MISSING),
    ("bob", "mkdir", "new", OK),
    ("bob", "mkdir", "readonly", CONFLICT),
    ("bob", "mkdir", "readonly/new", DENIED),
    ("carol", "mkdir", "new", DENIED),
    ("alice", "mkdir", "absent/new", MISSING),
    ("bob", "delete", "file", OK),
    ("bob", "delete", "readonly/file", DENIED),
    ("carol", "delete", "file", DENIED),
    ("alice", "delete", "absent", MISSING),
    ("alice", "rmdir", "readonly", CONFLICT),
    ("bob", "move", "file new", OK),
    ("bob", "move", "readonly/file new", DENIED),
    ("bob", "move", "file readonly/new", DENIED),
    ("alice", "move", "file secret/file", CONFLICT),
    ("alice", "move", "absent new", MISSING),
]


class Refused(Exception):
    pass


def check(answer, meanings):
    """An answer that a door's table lacks is kept as it is, and so agrees with nothing."""
    if meanings.get(answer) != OK:
        raise Refused(meanings.get(answer, answer))


class OverSrm:
    MEANINGS = {  # noqa: RUF012
        **dict.fromkeys(["SUCCESS", "FILE_PINNED", "SPACE_AVAILABLE"], OK),
        "AUTHORIZATION_FAILURE": DENIED,
        "INVALID_PATH": MISSING,
        "DUPLICATION_ERROR": CONFLICT,
        "NON_EMPTY_DIRECTORY": CONFLICT,
    }

    def __init__(self, gateway, user):
        self.srm = gateway.srm(user)

    def checked(self, response):
        first = next(iter(items(response) or ()), response)
        check(code(first), self.MEANINGS)
        return first

    def stat(self, path):
        details = self.checked(self.srm.ls(path, num_of_levels=0, full_detailed_list=True))
        return details.size, details.checksum_value

    def read(self, path):
        return self.srm.download(self.checked(self.srm.get(path, transfer_parameters=protocols("https"))).transfer_url)

    def list(self, path):
        return [child.path.rpartition("/")[2] for child in self.checked(self.srm.ls(path)).sub_paths]

    def write(self, path):
        put = self.srm.put(path, overwrite="ALWAYS", transfer_parameters=protocols("https"))
        self.srm.upload(self.checked(put).transfer_url, NEW)
        self.checked(self.srm.put_done(path, request_token=put.request_token))

    def mkdir(self, path):
        self.checked(self.srm.mkdir(path))

    def delete(self, path):
        self.checked(self.srm.rm(path))

    def rmdir(self, path):
        self.checked(self.srm.rmdir(path))

    def move(self, path, target):
        self.checked(self.srm.mv(path, target))


class OverWebDav:
    MEANINGS = {**dict.fromkeys([200, 201, 204, 207], OK), 403: DENIED, 404: MISSING, 405: CONFLICT, 412: CONFLICT}  # noqa: RUF012

    def __init__(self, gateway, user):
        self.gateway, self.user = gateway, user

    def ask(self, method, path, body=None, **headers):
        response = self.gateway.https(method, path, body, headers, self.user)
        # 409 is a missing parent where a name is created, and a full directory where one is removed.
        check(response.status, {**self.MEANINGS, 409: CONFLICT if method == "DELETE" else MISSING})
        return response

    def stat(self, path):
        headers = self.ask("HEAD", path, **{"Want-Digest": "adler32"}).headers
        return int(headers["Content-Length"]), headers["Digest"].partition("=")[2]

    def read(self, path):
        return self.ask("GET", path).data

    def list(self, path):
        return re.findall(f"href>{path}/([^<]+)<", self.ask("PROPFIND", path, Depth="1").data.decode())

    def write(self, path):
        self.ask("PUT", path, NEW)

    def mkdir(self, path):
        self.ask("MKCOL", path)

    def delete(self, path):
        self.ask("DELETE", path)

    def rmdir(self, path):
        self.ask("DELETE", path, Depth="0")

    def move(self, path, target):
        self.ask("MOVE", path, Destination=self.gateway.url(target))


class OverGridFtp:
    MEANINGS = {  # noqa: RUF012
        "Permission denied": DENIED,
        "No such file or directory": MISSING,
        "File exists": CONFLICT,
        "Directory not empty": CONFLICT,
    }

    def __init__(self, gateway, user):
        self.ftp = Ftp(gateway.ports["gridftp"], user)
        self.ftp.checked = self.checked

    def checked(self, reply, path=""):
        if reply.code >= 400:
            check(reply.text.partition(":")[0], self.MEANINGS)
        return reply

    def stat(self, path):
        return int(self.ftp.do(f"SIZE {path}")), self.ftp.do(f"CKSM ADLER32 0 -1 {path}")

    def read(self, path):
        return self.ftp.get(f"RETR {path}")

    def list(self, path):
        return self.ftp.get(f"NLST {path}").decode().splitlines()

    def write(self, path):
        self.checked(self.ftp.put(path, NEW))

    def mkdir(self, path):
        self.ftp.do(f"MKD {path}")

    def delete(self, path):
        self.ftp.do(f"DELE {path}")

    def rmdir(self, path):
        self.ftp.do(f"RMD {path}")

    def move(self, path, target):
        self.ftp.do(f"RNFR {path}", f"RNTO {target}")


class Stage:
    """A gateway, each user's way through each door, and a tree that is made anew whenever it has been changed."""

    def __init__(self, gateway):
        self.gateway = gateway
        self.ways = {}
        self._numbers = itertools.count()
        self.plant()

    def way(self, door, user):
        if (door, user) not in self.ways:
            self.ways[door, user] = door(self.gateway, user)
        return self.ways[door, user]

    def plant(self):
        self.top = f"/data/{next(self._numbers)}"
        ftp = self.way(OverGridFtp, "alice").ftp
        ftp.do(f"MKD {self.top}", f"CWD {self.top}", "MKD secret", "MKD readonly")
        ftp.do("SITE CHMOD 700 secret", "SITE CHMOD 755 readonly")
        for name in ("file", "secret/file", "readonly/file"):
            ftp.do(f"ALLO {len(OLD)}")
            ftp.checked(ftp.put(name, OLD))
        self.planted = self.tree()

    def tree(self):
        root = self.gateway.directory / self.top[1:]
        return {str(path.relative_to(root)): path.is_dir() or path.read_bytes() for path in root.rglob("*")}

    def play(self, door, user, action, names):
        """The answer, and what has become of the tree."""
        if self.tree() != self.planted:
            self.plant()
        try:
            answer = getattr(self.way(door, user), action)(*(f"{self.top}/{name}" for name in names.split())) or OK
        except Refused as refused:
            answer = refused.args[0]
        return answer, self.tree()


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    with RunningGateway(tmp_path_factory.mktemp("gateway"), doors=("srm", "https", "gridftp")) as gateway:
        stage = Stage(gateway)
        yield stage
        for way in stage.ways.values():
            if isinstance(way, OverGridFtp):
                way.ftp.link.close()


@pytest.mark.parametrize(("user", "action", "names", "expected"), TABLE, ids=["-".join(row[:3]) for row in TABLE])
def test_every_door_gives_the_same_answer(stage, user, action, names, expected):
    played = {door.__name__: stage.play(door, user, action, names) for door in (OverSrm, OverWebDav, OverGridFtp)}
    assert {name: answer for name, (answer, _) in played.items()} == dict.fromkeys(played, expected)
    first, *others = (tree for _, tree in played.values())
    assert others == [first, first]
    assert (first != stage.planted) == (expected == OK)
