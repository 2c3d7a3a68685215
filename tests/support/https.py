"""The HTTPS engine with a handler of the test's own, and a client that can say anything."""

import contextlib
import http.client
import socket
import ssl
from functools import cache

from srmgw.protocol.http.limits import HttpLimits
from srmgw.protocol.http.server import HttpsServer
from srmgw.protocol.security.trust import Trust
from tests.support.pki import shared_pki
from tests.support.reactor import running_reactor


@cache
def client_context(ca_dir, proxy=None):
    context = ssl.create_default_context(capath=ca_dir)
    if proxy:
        context.load_cert_chain(proxy)
    return context


class Wire:
    """One TLS connection. Replies are read by the standard library's parser."""

    def __init__(self, port, context=None, source="127.0.0.1"):
        plain = socket.create_connection(("127.0.0.1", port), timeout=60, source_address=(source, 0))
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        context = context or client_context(shared_pki().ca_dir)
        self.socket = context.wrap_socket(plain, server_hostname="localhost")
        self.file = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def send(self, data):
        self.socket.sendall(data.encode() if isinstance(data, str) else data)
        return self

    def begin(self, method, target, headers=None):
        lines = [f"{name}: {value}\r\n" for name, value in ({"Host": "localhost"} | (headers or {})).items()]
        return self.send(f"{method} {target} HTTP/1.1\r\n{''.join(lines)}\r\n")

    def reply_head(self, method="GET"):
        reply = http.client.HTTPResponse(_Lent(self.file), method=method)
        reply.begin()
        return reply

    def reply(self, method="GET"):
        reply = self.reply_head(method)
        reply.body = reply.read()
        return reply

    def ask(self, method, target, headers=None, body=None):
        self.begin(method, target, ({} if body is None else {"Content-Length": len(body)}) | (headers or {}))
        if body:
            self.send(body)
        return self.reply(method)

    def closed_by_server(self):
        try:
            return self.file.read(1) == b""
        except (ConnectionError, ssl.SSLError):
            return True

    def close(self):
        self.file.close()
        self.socket.close()


class _Lent:
    """Lends a connection's one buffer to a reply, which would close it."""

    def __init__(self, file):
        self.read, self.read1, self.readline, self.readinto = file.read, file.read1, file.readline, file.readinto

    def makefile(self, mode):
        return self

    def close(self):
        pass

    flush = close


class Engine:
    def __init__(self, reactor, trust, handler, limits):
        self.server = HttpsServer(trust, handler, limits)
        self.reactor = reactor
        listener = socket.create_server(("127.0.0.1", 0), backlog=1024)
        self.port = listener.getsockname()[1]
        self.url = f"https://localhost:{self.port}"
        reactor.call(self.server.listen, reactor, listener)

    def drain(self):
        self.reactor.call(self.server.drain)

    def connect(self, user=None):
        """`user` is a name, a proxy file, or None for no certificate."""
        pki = shared_pki()
        return Wire(self.port, client_context(pki.ca_dir, pki.proxy(user) if isinstance(user, str) else user))

    def ask(self, method, target, body=None, headers=None, *, user=None, token=None):
        with self.connect(user) as wire:
            bearer = {"Authorization": f"Bearer {token}"} if token else {}
            return wire.ask(method, target, bearer | (headers or {}), body)


@cache
def _trust(pki):
    return Trust(pki.host_cert, pki.host_key, pki.ca_dir, pki.voms_dir)


@contextlib.contextmanager
def serving(handler, trust=None, **limits):
    with running_reactor() as reactor:
        engine = Engine(reactor, trust or _trust(shared_pki()), handler, HttpLimits(**{"drain_seconds": 0.1} | limits))
        try:
            yield engine
        finally:
            engine.drain()
