"""A far end that misbehaves on demand, on the standard library's HTTP server.

with FarServer() as far:
    far.files["/a"] = b"..."                  # served by GET and HEAD; PUT and DELETE change them
    far.on["GET /b"] = lambda ask: ask.answer(503)
    far.seen                                  # each request, with .line and .headers
"""

import ssl
import sys
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_network

from srmgw.client.network import Network
from srmgw.client.remotes import FarEnds
from srmgw.protocol.guard import Guard
from srmgw.protocol.security.trust import ClientTrust
from tests.support.pki import shared_pki

LOOPBACK = {"allow_networks": ["127.0.0.0/8"]}
"""The `copy` settings of a gateway that may reach the tests' servers."""


def adler32(data):
    return f"{zlib.adler32(data):08x}"


def far_ends(allowed=("127.0.0.0/8",), timeout=60):
    guard = Guard(map(ip_network, allowed))
    return FarEnds(Network(ClientTrust(shared_pki().ca_dir), guard, timeout, system_cas=False))


class Ask(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle_expect_100(self):
        return True

    def answer(self, status, body=b"", length=None, **headers):
        """With a `length` that the body lacks, the connection closes early."""
        self.send_response(status)
        for name, value in {"Content-Length": len(body) if length is None else length, **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
            self.close_connection |= length not in (None, len(body))

    def receive(self, most=None):
        if "Expect" in self.headers:
            self.wfile.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        if "Content-Length" in self.headers:
            return self.rfile.read(most or int(self.headers["Content-Length"]))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size + 2)[:-2]
        self.rfile.readline()
        return body

    def stall(self):
        """Until the client hangs up."""
        self.server.stalled.set()
        self.close_connection = True
        self.rfile.read()

    def as_usual(self):
        files, path = self.server.files, self.path.partition("?")[0]
        if self.command == "PUT":
            files[path] = self.receive()
            self.answer(201)
        elif self.command not in ("GET", "HEAD", "DELETE"):
            self.receive()
            self.answer(501)
        elif path not in files:
            self.answer(404)
        elif self.command == "DELETE":
            del files[path]
            self.answer(204)
        else:
            digest = {"Digest": f"adler32={adler32(files[path])}"} if self.server.digests else {}
            self.answer(200, files[path], **digest)

    def do_GET(self):
        self.line = f"{self.command} {self.path}"
        certificate = getattr(self.connection, "getpeercert", lambda: None)()
        self.server.seen.append(Seen(self.line, self.headers, self.client_address, certificate))
        self.server.on.get(self.line, Ask.as_usual)(self)

    do_HEAD = do_PUT = do_DELETE = do_PROPFIND = do_MKCOL = do_POST = do_GET

    def log_message(self, *_):
        pass


class Seen:
    def __init__(self, line, headers, client, certificate):
        self.line, self.headers, self.client, self.certificate = line, headers, client, certificate


class FarServer(ThreadingHTTPServer):
    def __init__(self, address="127.0.0.1", pki=None, digests=True):
        """With a `pki` it speaks HTTPS, and accepts that CA's user certificates."""
        super().__init__((address, 0), Ask)
        self.files, self.on, self.seen, self.digests = {}, {}, [], digests
        self.stalled = threading.Event()
        self.root = f"{'https' if pki else 'http'}://{address}:{self.server_port}"
        if pki:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(pki.host_cert, pki.host_key)
            context.load_verify_locations(capath=pki.ca_dir)
            context.verify_mode = ssl.CERT_OPTIONAL
            self.socket = context.wrap_socket(self.socket, server_side=True)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, address):
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, address)

    @property
    def lines(self):
        return [one.line for one in self.seen]


def clear_grid_environment(monkeypatch):
    for name in ("X509_USER_PROXY", "X509_USER_CERT", "X509_USER_KEY", "BEARER_TOKEN", "BEARER_TOKEN_FILE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("X509_CERT_DIR", str(shared_pki().ca_dir))
    # Whoever runs the tests may have a proxy or a token of their own in /tmp.
    monkeypatch.setattr("srmgw.client.credentials._is_own", lambda path: False)
