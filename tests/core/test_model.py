"""Random operations by several users, against a model that knows only names, bytes and who may do what."""

import random
from dataclasses import dataclass, field, replace

import pytest

from srmgw.core import ledger
from srmgw.core.errors import Refusal, attempt
from srmgw.core.states import State
from tests.support.srm import code, items, turl

USERS = ("alice", "bob", "carol", "dave")
WRITERS, READERS = ("alice", "bob"), ("alice", "bob", "carol")
DIRECTORIES = ("/data", "/data/d", "/data/e")
FILES = tuple(f"{directory}/{name}" for directory in DIRECTORIES for name in "xy")
SPACES = {"S": 25, "T": 60}
STEPS = 250


@dataclass(frozen=True)
class Rights:
    owner: str | None = None
    other: str = "RWX"

    def allow(self, user, letter):
        return user == self.owner or letter in self.other


@dataclass(frozen=True)
class File:
    data: bytes
    rights: Rights
    space: str | None
    expires_at: float | None


@dataclass
class Hold:
    """A pin or an open put."""

    user: str
    path: str
    answer: object
    ends_at: float
    terms: dict = field(default_factory=dict)
    data: bytes | None = None


class World:
    def __init__(self, site, rng):
        self.site, self.rng = site, rng
        self.srm = {user: site.srm(user) for user in (*USERS, "root")}
        self.directories = {"/data": Rights()}
        self.files, self.puts, self.pins = {}, {}, []
        self.outcomes = set()

    def expect(self, what, succeeded, should):
        assert bool(succeeded) == bool(should), what
        self.outcomes.add((what, bool(should)))
        return bool(should)

    def parent(self, path):
        return self.directories.get(path.rpartition("/")[0])

    def may_read(self, user, path):
        if user not in READERS or path not in self.files:
            return False
        return self.parent(path).allow(user, "X") and self.files[path].rights.allow(user, "R")

    def may_write(self, user, path):
        parent, old = self.parent(path), self.files.get(path)
        in_parent = user in WRITERS and parent and parent.allow(user, "X") and parent.allow(user, "W")
        return in_parent and (old is None or old.rights.allow(user, "W"))

    def unused(self, space):
        stored = sum(len(file.data) for file in self.files.values() if file.space == space)
        puts = [put for put in self.puts.values() if put.terms["space"] == space]
        return SPACES[space] - stored - sum(put.terms["size"] or len(put.data or b"") for put in puts)

    def may_open(self, user, path, overwrite, space, size):
        free = path not in self.puts and (overwrite or path not in self.files)
        return self.may_write(user, path) and free and (space is None or self.unused(space) >= (size or 1))

    def inherited(self, user, path):
        return Rights(user, self.parent(path).other)

    def put(self, user, path):
        overwrite, space = self.rng.choice([None, "ALWAYS", "ALWAYS"]), self.rng.choice([None, *SPACES])
        size, volatile = self.rng.choice([None, self.rng.randint(1, 20)]), self.rng.random() < 0.3
        answer = self.srm[user].put(
            path,
            size=size,
            overwrite=overwrite,
            kind="VOLATILE" if volatile else None,
            desired_file_lifetime=70,
            desired_pin_lifetime=100,
            target_space_token=space,
        )
        if self.expect("put", turl(answer), self.may_open(user, path, overwrite, space, size)):
            terms = {"space": space, "size": size, "volatile": volatile, "rights": self.inherited(user, path)}
            self.puts[path] = Hold(user, path, answer, self.site.now + 100, terms)
            if self.rng.random() < 0.8:
                self.upload(self.puts[path])
                if self.rng.random() < 0.7:
                    self.finish(self.puts[path])

    def upload(self, put):
        size, space = put.terms["size"], put.terms["space"]
        data = self.rng.randbytes(size if size and self.rng.random() < 0.9 else self.rng.randint(0, 30))
        put.data = None
        fits = len(data) == size if size else space is None or len(data) <= self.unused(space)
        result = attempt(self.srm[put.user].upload, turl(put.answer), [data[:3], data[3:]])
        if self.expect("upload", not isinstance(result, Refusal), fits):
            put.data = data

    def finish(self, put):
        answer = self.srm[put.user].put_done(put.path, request_token=put.answer.request_token)
        if self.expect(
            "finish", code(answer) == "SUCCESS", put.data is not None and self.may_write(put.user, put.path)
        ):
            old = self.files.get(put.path)
            rights = old.rights if old else put.terms["rights"]
            end = self.site.now + 70 if put.terms["volatile"] else None
            self.files[put.path] = File(put.data, rights, put.terms["space"], end)
        if put.data is not None:
            del self.puts[put.path]

    def abort(self, put):
        assert code(self.srm[put.user].abort_request(request_token=put.answer.request_token)) == "SUCCESS"
        del self.puts[put.path]

    def get(self, user, path):
        answer = self.srm[user].get(path, desired_pin_lifetime=50)
        if self.expect("get", turl(answer), self.may_read(user, path) and path not in self.puts):
            end = min(self.site.now + 50, self.files[path].expires_at or float("inf"))
            self.pins.append(Hold(user, path, answer, end))

    def download(self, pin):
        data = attempt(self.srm[pin.user].download, turl(pin.answer))
        if self.expect("download", isinstance(data, bytes), self.may_read(pin.user, pin.path)):
            assert data == self.files[pin.path].data

    def release(self, pin):
        thief = self.srm["bob" if pin.user == "alice" else "alice"]
        assert code(thief.release_files(request_token=pin.answer.request_token)) == "AUTHORIZATION_FAILURE"
        assert code(self.srm[pin.user].release_files(request_token=pin.answer.request_token)) == "SUCCESS"
        self.pins.remove(pin)

    def rm(self, user, path):
        put = self.puts.get(path)
        there = path in self.files or (put and put.terms["rights"].allow(user, "W"))
        if self.expect("rm", code(self.srm[user].rm(path)) == "SUCCESS", there and self.may_write(user, path)):
            self.puts.pop(path, None)
            self.forget(path)

    def forget(self, path):
        self.files.pop(path, None)
        self.pins = [pin for pin in self.pins if pin.path != path]

    def mv(self, user, path):
        target = self.rng.choice([other for other in FILES if other != path])
        idle = path not in self.puts and all(pin.path != path for pin in self.pins)
        allowed = (
            path in self.files and idle and self.may_write(user, path) and self.may_open(user, target, None, None, 0)
        )
        if self.expect("mv", code(self.srm[user].mv(path, target)) == "SUCCESS", allowed):
            self.files[target] = self.files.pop(path)

    def copy(self, user, path):
        target, space = self.rng.choice([other for other in FILES if other != path]), self.rng.choice([None, *SPACES])
        allowed = self.may_read(user, path) and path not in self.puts and self.may_open(user, target, None, None, 0)
        allowed = allowed and (space is None or len(self.files[path].data) <= self.unused(space))
        answer = self.srm[user].copy((path, target), target_space_token=space)
        self.site.settle()
        if self.expect("copy", code(self.srm[user].poll(answer)) == "SUCCESS", allowed):
            self.files[target] = File(self.files[path].data, self.inherited(user, target), space, None)

    def change_space(self, user, path):
        space, file = self.rng.choice(list(SPACES)), self.files.get(path)
        allowed = file and user in WRITERS and self.parent(path).allow(user, "X") and file.rights.allow(user, "W")
        allowed = allowed and path not in self.puts and (file.space == space or len(file.data) <= self.unused(space))
        answer = self.srm[user].change_space_for_files(path, target_space_token=space)
        if self.expect("change_space", code(answer) == "SUCCESS", allowed):
            self.files[path] = replace(file, space=space)

    def chmod(self, user, path):
        if path not in self.files:
            return
        other, file = self.rng.choice(["NONE", "R", "W", "RW"]), self.files[path]
        allowed = user == file.rights.owner and self.parent(path).allow(user, "X")
        answer = self.srm[user].chmod(path, other=other)
        if self.expect("chmod", code(answer) == "SUCCESS", allowed):
            self.files[path] = replace(file, rights=replace(file.rights, other=other))

    def mkdir(self, user, _):
        path = self.rng.choice(DIRECTORIES[1:])
        if self.expect(
            "mkdir", code(self.srm[user].mkdir(path)) == "SUCCESS", user in WRITERS and path not in self.directories
        ):
            self.directories[path] = Rights(user)

    def chmod_directory(self, user, _):
        path, other = self.rng.choice(DIRECTORIES), self.rng.choice(["NONE", "RX", "RWX", "RWX"])
        allowed = path in self.directories and self.directories[path].owner == user
        if self.expect("chmod_directory", code(self.srm[user].chmod(path, other=other)) == "SUCCESS", allowed):
            self.directories[path] = Rights(user, other)

    def wait(self, *_):
        if self.rng.random() < 0.3:
            self.site.restart()
        self.site.advance(self.rng.randint(1, 40))
        now = self.site.now
        for path in [path for path, file in self.files.items() if file.expires_at and file.expires_at <= now]:
            self.forget(path)
        self.puts = {path: put for path, put in self.puts.items() if put.ends_at > now}
        self.pins = [pin for pin in self.pins if pin.ends_at > now]

    def step(self):
        on_paths = [self.put] * 4 + [self.get, self.chmod] * 2 + [self.rm, self.mv, self.copy, self.change_space]
        on_paths += [self.mkdir, self.chmod_directory, self.wait]
        on_holds = [(action, list(self.puts.values())) for action in (self.upload, self.finish, self.abort)]
        on_holds += [(action, self.pins) for action in (self.download, self.download, self.release)]
        action, holds = self.rng.choice(on_holds)
        if holds and self.rng.random() < 0.3:
            action(self.rng.choice(holds))
        else:
            path = self.rng.choice([*FILES, *self.files, *self.files])
            self.rng.choice(on_paths)(self.rng.choices(USERS, [5, 5, 2, 1])[0], path)

    def check(self):
        data = self.site.data
        on_disk = {f"/data/{path.relative_to(data)}": path.read_bytes() for path in data.glob("**/[xy]")}
        assert on_disk == {path: file.data for path, file in self.files.items()}
        spaces = items(self.srm["root"].get_space_meta_data(space_tokens=list(SPACES)))
        assert {space.space_token: space.unused_size for space in spaces} == {
            name: self.unused(name) for name in SPACES
        }
        live = self.site.gateway.store.read(ledger.select, ledger.LIVE)
        holds = [(State.PINNED, pin) for pin in self.pins] + [(State.OPEN, put) for put in self.puts.values()]
        assert sorted((row.state, row.owner, row.path) for row in live) == sorted((s, h.user, h.path) for s, h in holds)


def run(site, seed):
    world = World(site, random.Random(seed))
    for _ in range(STEPS):
        world.step()
        world.check()
    site.advance(1000)
    assert (site.gateway.store.read(ledger.select, ledger.LIVE), site.leftovers()) == ([], [])
    return world.outcomes


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_gateway_does_what_the_model_does(open_site, seed):
    spaces = [{"description": name, "token": name, "mount": "/data", "size": size} for name, size in SPACES.items()]
    outcomes = run(open_site(spaces=spaces), seed)
    assert {(what, done) for what in ("put", "get", "rm", "chmod") for done in (True, False)} <= outcomes
