"""Clients that use every door, and keep a ledger of what they were told."""

import functools
import http.client
import random
import threading
import time
import traceback
from collections import Counter
from contextlib import suppress
from urllib.parse import urlsplit

from srmgw.contract import StorageError
from srmgw.protocol.gridftp.modes import END_OF_DATA, END_OF_FILE, WILL_CLOSE
from srmgw.protocol.srm.codec import SoapFault
from tests.support.gridftp import Ftp, block
from tests.support.srm import code, turl

NAMES = "abcd"
DOORS = ("srm", "https", "gridftp")
ORIGINAL = "/data/original"
CUT_OFF = (OSError, http.client.HTTPException, StorageError, SoapFault)


class Unanswered(Exception):
    """The gateway refused, or failed. A change may have been made all the same."""


@functools.lru_cache(256)
def content(key):
    """Starts with its key, so that any file can be checked on its own."""
    rng = random.Random(key)
    return f"{key}\n".encode() + rng.randbytes(rng.choice([0, 100, 5000, 70_000, 70_000, 1_500_000]))


def key_of(data):
    """Raises AssertionError unless the file is whole."""
    key = data.partition(b"\n")[0][:40].decode(errors="replace")
    assert data == content(key), f"{len(data)} bytes that start with {key!r} are no whole file"
    return key


def require(acknowledged):
    if not acknowledged:
        raise Unanswered


class Ledger:
    """Every state that a client's directory may be in: for each name, the key of its file or None."""

    def __init__(self):
        self.states = [dict.fromkeys(NAMES)]

    def change(self, effect, act):
        """`effect` gives the names that change in a state, or None if the change cannot be made in it."""
        after = [state | changes for state in self.states if (changes := effect(state)) is not None]
        self._keep([*self.states, *after])
        act()
        assert after, f"a change succeeded that none of {self.states} allows"
        self._keep(after)

    def saw(self, name, key):
        assert any(state[name] == key for state in self.states), f"{name} holds {key}, in none of {self.states}"

    def _keep(self, states):
        self.states = list({tuple(state.items()): state for state in states}.values())


class Client(threading.Thread):
    """Each call goes to any node, so tokens and TURLs are mostly used where they were not issued."""

    def __init__(self, name, nodes, seed, stopping):
        super().__init__(name=name, daemon=True)
        self.ledger = Ledger()
        self.acknowledged, self.unanswered = Counter(), Counter()
        self.copies, self.pins, self.violations = {}, [], []
        self._nodes, self._stopping = nodes, stopping
        self._rng = random.Random(f"{seed} {name}")
        self._serial = 0

    def run(self):
        while not self._stopping.is_set():
            verb = self._rng.choice(["put"] * 6 + ["get"] * 3 + ["remove", "move"] * 2 + ["copy", "pin"])
            door = "srm" if verb in ("copy", "pin") else self._rng.choice(DOORS)
            self._serial += 1
            try:
                getattr(self, verb)(door, *self._rng.sample(NAMES, 2))
                self.acknowledged[f"{door} {verb}"] += 1
            except (Unanswered, *CUT_OFF):
                self.unanswered[f"{door} {verb}"] += 1
                time.sleep(0.05)
            except Exception:
                self.violations.append(f"{self.name}, {door} {verb}: {traceback.format_exc()}")
                return

    def put(self, door, name, _):
        key = f"{self.name}-{self._serial}"
        self.ledger.change(lambda _: {name: key}, lambda: getattr(self, f"_put_{door}")(self._path(name), content(key)))

    def get(self, door, name, _):
        data = getattr(self, f"_get_{door}")(self._path(name))
        self.ledger.saw(name, None if data is None else key_of(data))

    def remove(self, door, name, _):
        path = self._path(name)
        acts = {
            "srm": lambda: require(code(self._srm().rm(path)) == "SUCCESS"),
            "https": lambda: require(self._https("DELETE", path).status == 204),
            "gridftp": lambda: self._ftp(f"DELE {path}"),
        }
        self.ledger.change(lambda _: {name: None}, acts[door])

    def move(self, door, old, new):
        source, target = self._path(old), self._path(new)
        headers = {"Destination": target, "Overwrite": "F"}
        acts = {
            "srm": lambda: require(code(self._srm().mv(source, target)) == "SUCCESS"),
            "https": lambda: require(self._https("MOVE", source, None, headers).status == 201),
            "gridftp": lambda: self._ftp(f"RNFR {source}", f"RNTO {target}"),
        }

        def effect(state):
            return {old: None, new: state[old]} if state[old] and not state[new] else None

        self.ledger.change(effect, acts[door])

    def copy(self, *_):
        target = f"/data/copies/{self.name}-{self._serial}"
        answer = self._srm().copy((ORIGINAL, target))
        require(code(answer) in ("REQUEST_QUEUED", "REQUEST_INPROGRESS", "SUCCESS"))
        self.copies[target] = answer

    def pin(self, *_):
        answer = self._srm().bring_online(ORIGINAL, desired_lifetime=86400)
        require(code(answer) == "SUCCESS")
        self.pins.append(answer)

    def _put_srm(self, path, data):
        put = self._srm().put(path, size=len(data), overwrite="ALWAYS")
        require(code(put) == "SUCCESS")
        try:
            require(self._https("PUT", urlsplit(turl(put)).path, data, user=None).status in (200, 201, 204))
            require(code(self._srm().put_done(path, request_token=put.request_token)) == "SUCCESS")
        except (Unanswered, *CUT_OFF):
            with suppress(*CUT_OFF):
                self._srm().abort_request(request_token=put.request_token)
            raise

    def _put_https(self, path, data):
        require(self._https("PUT", path, data).status in (200, 201, 204))

    def _put_gridftp(self, path, data):
        with Ftp(self._node().ports["gridftp"]) as ftp:
            ftp.do("TYPE I", "MODE E")
            with ftp.begin(f"STOR {path}") as link:
                link.sendall(block(0, data) + block(1, flags=END_OF_FILE | END_OF_DATA | WILL_CLOSE))
            require(ftp.final_reply().code == 226)

    def _get_srm(self, path):
        get = self._srm().get(path)
        if get.file_statuses and code(get.file_statuses[0]) == "INVALID_PATH":
            return None
        require(code(get) == "SUCCESS")
        response = self._https("GET", urlsplit(turl(get)).path, user=None)
        self._srm().release_files(request_token=get.request_token)
        require(response.status == 200)
        return response.data

    def _get_https(self, path):
        response = self._https("GET", path)
        require(response.status in (200, 404))
        return response.data if response.status == 200 else None

    def _get_gridftp(self, path):
        with Ftp(self._node().ports["gridftp"]) as ftp:
            ftp.do("TYPE I")
            return ftp.get(f"RETR {path}")

    def _ftp(self, *commands):
        with Ftp(self._node().ports["gridftp"]) as ftp:
            ftp.do(*commands)

    def _https(self, method, path, body=None, headers=None, user="alice"):
        return self._node().https(method, path, body, headers, user)

    def _srm(self):
        return self._node().srm()

    def _node(self):
        return self._rng.choice([node for node in self._nodes if node.is_up] or self._nodes)

    def _path(self, name):
        return f"/data/{self.name}/{name}"
