"""The GridFTP door in the test's own process, and a client that says exactly what a test tells it to."""

import socket
from contextlib import contextmanager
from dataclasses import dataclass
from ipaddress import ip_network

import pytest

from srmgw.client.ftp_control import FtpControl
from srmgw.client.network import Network
from srmgw.protocol.gridftp.arguments import parse_passive_reply
from srmgw.protocol.gridftp.modes import HEADER
from srmgw.protocol.gridftp.server import GridFtpServer
from srmgw.protocol.gridftp.settings import GridFtpSettings
from srmgw.protocol.guard import Guard
from srmgw.protocol.security.trust import ClientTrust, Trust
from tests.support.pki import shared_pki
from tests.support.reactor import running_reactor

LOOPBACK = (ip_network("127.0.0.0/8"), ip_network("::1/128"))


def loopback_network(pki=None, timeout=60):
    return Network(ClientTrust((pki or shared_pki()).ca_dir), Guard(LOOPBACK), timeout)


def need_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")


def block(offset, data=b"", flags=0):
    return HEADER.pack(flags, len(data), offset) + data


def read_all(sock):
    with sock, sock.makefile("rb") as stream:
        return stream.read()


class Ftp(FtpControl):
    """Logged in as `user`, with DCAU off. With no user, only connected."""

    def __init__(self, port, user="alice", host="127.0.0.1", pki=None):
        pki = pki or shared_pki()
        network = loopback_network(pki)
        super().__init__(network.connect(host, port), lambda: None)
        self.host = host
        self.greeting = self.reply()
        if user:
            self.authenticate(network.trust, "localhost", pki.proxy(user).read_bytes())
            self.do("USER :globus-mapping:", "PASS x", "DCAU N")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.link.close()

    def do(self, *commands):
        """Each must succeed. Gives the last reply's text."""
        return [self.demand(command) for command in commands][-1].text

    def code(self, command):
        return self.ask(command).code

    def passive(self):
        return parse_passive_reply(self.do("EPSV"), self.host)

    def begin(self, command, streams=1):
        """The data connections of a command that the server has accepted."""
        address = self.passive()
        links = [socket.create_connection(address, 60) for _ in range(streams)]
        self.send(command)
        assert self.checked(self.reply()).code == 150
        return links[0] if streams == 1 else links

    def get(self, command):
        data = read_all(self.begin(command))
        self.checked(self.final_reply())
        return data

    def put(self, path, data):
        with self.begin(f"STOR {path}") as link:
            link.sendall(data)
        return self.final_reply()


@dataclass
class ServedDoor:
    port: int
    server: GridFtpServer
    reactor: object
    trust: Trust


@contextmanager
def serving_gridftp(gateway, host="127.0.0.1", allowed=LOOPBACK, pki=None, **settings):
    pki = pki or shared_pki()
    trust = Trust(pki.host_cert, pki.host_key, pki.ca_dir, pki.voms_dir)
    server = GridFtpServer(trust, gateway, GridFtpSettings(**{"drain_seconds": 1, **settings}), Guard(allowed).permits)
    sock = socket.create_server((host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    with running_reactor() as reactor:
        reactor.call(server.listen, reactor, sock)
        try:
            yield ServedDoor(sock.getsockname()[1], server, reactor, trust)
        finally:
            reactor.call(server.drain)
