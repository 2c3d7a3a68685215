"""The least that an SRM server on Twisted can do: GSI, HTTP, the XML parse, and a fixed answer.

python -m benchmarks.floor web|lean PORT PKI_DIRECTORY. `web` is Twisted's own HTTP server; `lean` is a bare protocol on
httptools.
"""

import sys
from pathlib import Path

import httptools
from lxml import etree
from OpenSSL import SSL, crypto
from twisted.internet import protocol, reactor
from twisted.internet.interfaces import IOpenSSLServerConnectionCreator
from twisted.protocols.tls import TLSMemoryBIOFactory
from twisted.web import http, resource, server
from zope.interface import implementer

from srmgw.protocol.srm import codec, messages

ANSWER = codec.encode_response(messages.PingResponse(version_info="v2.2"))


@implementer(IOpenSSLServerConnectionCreator)
class Tls:
    def __init__(self, pki):
        self._context = context = SSL.Context(SSL.TLS_SERVER_METHOD)
        context.set_max_proto_version(SSL.TLS1_2_VERSION)
        context.use_certificate_chain_file(str(pki / "hostcert.pem"))
        context.use_privatekey_file(str(pki / "hostkey.pem"))
        context.load_verify_locations(None, str(pki / "certificates"))
        context.get_cert_store().set_flags(crypto.X509StoreFlags.ALLOW_PROXY_CERTS)
        context.set_verify(SSL.VERIFY_PEER | SSL.VERIFY_FAIL_IF_NO_PEER_CERT)
        context.set_session_id(b"floor")

    def serverConnectionForTLS(self, _):
        return SSL.Connection(self._context)


class Gsi:
    flagged = False

    def connectionMade(self):
        self.transport.setTcpNoDelay(True)
        super().connectionMade()

    def dataReceived(self, data):
        data, self.flagged = data if self.flagged else data.removeprefix(b"0"), True
        super().dataReceived(data)


class Answer(resource.Resource):
    isLeaf = True

    def render_POST(self, request):
        etree.fromstring(request.content.read())
        request.setHeader(b"content-type", b"text/xml")
        return ANSWER


class WebChannel(Gsi, http.HTTPChannel):
    pass


class Web(server.Site):
    protocol = WebChannel

    def log(self, request):
        pass


class Parser(protocol.Protocol):
    def __init__(self):
        self._body = []
        self.on_body = self._body.append
        self._parser = httptools.HttpRequestParser(self)

    def dataReceived(self, data):
        self._parser.feed_data(data)

    def on_message_complete(self):
        etree.fromstring(b"".join(self._body))
        self._body.clear()
        self.transport.write(
            b"HTTP/1.1 200 OK\r\nContent-Type: text/xml\r\nContent-Length: %d\r\n\r\n%s" % (len(ANSWER), ANSWER)
        )


class Lean(Gsi, Parser):
    pass


if __name__ == "__main__":
    kind, port, directory = sys.argv[1:]
    factory = Web(Answer()) if kind == "web" else protocol.Factory.forProtocol(Lean)
    reactor.listenTCP(int(port), TLSMemoryBIOFactory(Tls(Path(directory)), False, factory), interface="127.0.0.1")
    reactor.run()
