"""The least that is an SRM server: GSI, HTTP and the codec around one function, with no core behind it."""

import ssl
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from srmgw.protocol.srm import codec
from srmgw.protocol.srm.surl import Dialect
from tests.support.ports import free_port


@contextmanager
def canned_server(host_cert, host_key, ca_dir):
    """Set `answer(request, dialect)` on the result. Its `bodies` are the requests as they came."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.load_cert_chain(host_cert, host_key)
    context.load_verify_locations(capath=ca_dir)
    context.verify_mode = ssl.CERT_REQUIRED
    context.verify_flags |= ssl.VERIFY_ALLOW_PROXY_CERTS
    with ThreadingHTTPServer(("127.0.0.1", free_port()), _Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        server.bodies = []
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(OSError):
            if self.rfile.read(1) == b"0":
                super().handle()

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.bodies.append(body)
        try:
            _, request = codec.decode_request(body)
            response = self.server.answer(request, Dialect.of(self.headers["User-Agent"]))
            status, reply = 200, codec.encode_response(response)
        except codec.SoapFault as fault:
            status, reply = 500, codec.encode_fault(fault)
        self.send_response(status)
        self.send_header("Content-Type", "text/xml; charset=utf-8")
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, *_):
        pass
