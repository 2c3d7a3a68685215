"""An HTTP relay in front of the test's S3 service, which records requests and misbehaves when told."""

import http.client
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


def refuse(status, code=None):
    body = f"<Error><Code>{code}</Code><Message>test-secret-key</Message></Error>" if code else ""
    return answer(status, body.encode())


def answer(status, body):
    return lambda request: request.reply(status, [("Content-Length", len(body))], body)


def hang(request):
    request.server.closing.wait()
    request.close_connection = True


def lose_reply(request):
    request.forward()
    request.close_connection = True


def cut_after(size):
    def fault(request):
        status, headers, body = request.forward()
        request.reply(status, headers, body[:size])
        request.close_connection = True

    return fault


def after(action):
    """Serve the request once `action` has run."""

    def fault(request):
        action()
        request.reply(*request.forward())

    return fault


class _Request(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def serve(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        copying = "x-amz-copy-source" in self.headers
        self.line = f"{'COPY' if copying else self.command} {self.path}"
        fault = self.server.take_fault(self)
        if fault:
            fault(self)
        else:
            self.reply(*self.forward())

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve

    def forward(self):
        connection = http.client.HTTPConnection(self.server.upstream)
        headers = {name: value for name, value in self.headers.items() if name != "Expect"}
        connection.request(self.command, self.path, self.body, headers)
        reply = connection.getresponse()
        body = reply.read()
        connection.close()
        kept = [item for item in reply.getheaders() if item[0].lower() not in ("transfer-encoding", "connection")]
        if reply.getheader("Content-Length") is None:
            kept.append(("Content-Length", len(body)))
        return reply.status, kept, body

    def reply(self, status, headers, body):
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


class Proxy(ThreadingHTTPServer):
    def __init__(self, upstream):
        super().__init__(("127.0.0.1", 0), _Request)
        self.upstream = urlsplit(upstream).netloc
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.closing = threading.Event()
        self.requests, self.faults = [], []
        self._lock = threading.Lock()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def on(self, pattern, fault, times=1000):
        """Use `fault` for requests whose `METHOD /bucket/key?query` matches. A copy's method is COPY."""
        self.faults += [(pattern, fault)] * times

    def seen(self, pattern):
        return [request for request in self.requests if re.match(pattern, request.line)]

    def take_fault(self, request):
        with self._lock:
            self.requests.append(_Seen(request))
            for index, (pattern, fault) in enumerate(self.faults):
                if re.match(pattern, request.line):
                    del self.faults[index]
                    return fault
        return None

    def handle_error(self, request, client_address):
        """Clients hang up on purpose."""

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Seen:
    def __init__(self, request):
        self.line, self.headers, self.size = request.line, request.headers, len(request.body)
        self.start = request.body[:500]
