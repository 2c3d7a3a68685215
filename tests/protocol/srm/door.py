"""The SRM front end around a function, and a client that sends exactly the bytes it is given."""

import http.client
import socket
import ssl
from contextlib import ExitStack, contextmanager
from functools import cache

from srmgw.protocol.security.gsi import KeyPool
from srmgw.protocol.security.trust import Trust
from srmgw.protocol.srm.frontend import FrontEnd, FrontEndLimits, Reply
from tests.support.pki import reused_key, shared_pki
from tests.support.reactor import running_reactor


def post(body=b"hello", *headers, version="1.1", target="/srm/managerv2"):
    lines = [f"POST {target} HTTP/{version}", f"Content-Length: {len(body)}", *headers]
    return "\r\n".join(lines).encode() + b"\r\n\r\n" + body


@cache
def client_context(ca_dir, proxy):
    context = ssl.create_default_context(capath=ca_dir)
    if proxy:
        context.load_cert_chain(proxy)
    return context


class Wire:
    def __init__(self, sock):
        self.sock = sock
        self.file = sock.makefile("rb")

    def send(self, data):
        self.sock.sendall(data)
        return self

    def reply(self):
        status = int(self.file.readline().split()[1])
        self.headers = http.client.parse_headers(self.file)
        return status, self.file.read(int(self.headers.get("Content-Length", 0)))

    def ask(self, body=b"hello"):
        return self.send(post(body)).reply()

    def is_ended(self):
        try:
            return self.file.read(1) == b""
        except (ConnectionError, ssl.SSLError):
            return True

    def close(self):
        self.file.close()
        self.sock.close()


class Door:
    """Echoes each body, unless `answer` is replaced."""

    def __init__(self, stack, pki, ready_keys, limits):
        self._stack = stack
        self.pki = pki
        self.calls = []
        self.answer = lambda call: Reply(200, call.body)
        self.trust = Trust(pki.host_cert, pki.host_key, pki.ca_dir, pki.voms_dir)
        keys = KeyPool(ready_keys, lambda: reused_key("delegation"))
        self.front = FrontEnd(self.trust, self._handle, FrontEndLimits(**limits), keys)
        self.reactor = stack.enter_context(running_reactor())
        self.listener = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=1024))
        self.port = self.listener.getsockname()[1]
        self.reactor.call(self.front.listen, self.reactor, self.listener)
        stack.callback(self.reactor.call, self.front.drain)

    def tcp(self):
        return self._stack.enter_context(socket.create_connection(("127.0.0.1", self.port), timeout=60))

    def connect(self, user="Alice", flag=b"0", proxy=None):
        context = client_context(self.pki.ca_dir, proxy or (user and self.pki.proxy(user)))
        wire = Wire(context.wrap_socket(self.tcp(), server_hostname="localhost"))
        self._stack.callback(wire.close)
        return wire.send(flag)

    def _handle(self, call):
        self.calls.append(call)
        return self.answer(call)


@contextmanager
def open_door(pki=None, ready_keys=1, **limits):
    with ExitStack() as stack:
        yield Door(stack, pki or shared_pki(), ready_keys, limits)
