"""Both ends of a delegation against Globus' own, which GridFTP's login carries."""

import base64
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from srmgw.protocol.security.gsi import Acceptor, Initiator
from srmgw.protocol.security.memory_tls import MemoryTls
from srmgw.protocol.security.throwaway import write_file
from srmgw.protocol.security.trust import ClientTrust, Trust
from tests.support.clients import Clients
from tests.support.needs import need_program
from tests.support.pki import reused_key, shared_pki


def take_delegation(listener, trust):
    tls, acceptor = MemoryTls(trust.gsi_context()), None
    with listener.accept()[0] as sock, sock.makefile("rb") as lines:
        sock.sendall(b"220 ready\r\n")
        assert lines.readline() == b"AUTH GSSAPI\r\n"
        sock.sendall(b"334 go on\r\n")
        for line in lines:
            records = tls.decrypt(base64.b64decode(line.removeprefix(b"ADAT ")))
            token = tls.output()
            for record in records:
                acceptor = acceptor or Acceptor(tls.connection.get_verified_chain(as_cryptography=True))
                acceptor.receive(record)
                if acceptor.done:
                    return acceptor.delegated
                if acceptor.needs_key:
                    token += tls.encrypt(acceptor.request(reused_key("delegation")))
            sock.sendall(b"335 ADAT=" + base64.b64encode(token) + b"\r\n")
    return None


def test_globus_delegates_to_us_and_can_use_the_result(tmp_path):
    need_program("globus-url-copy")
    pki = shared_pki()
    trust = Trust(pki.host_cert, pki.host_key, pki.ca_dir, pki.voms_dir)
    proxy = pki.voms_proxy("Alice", ["/atlas"])
    for hop in ("first", "second"):
        with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor() as threads:
            listener.settimeout(60)
            delegated = threads.submit(take_delegation, listener, trust)
            source = f"gsiftp://localhost:{listener.getsockname()[1]}/file"
            Clients(tmp_path, proxy, pki.ca_dir).globus_url_copy(source, f"file://{tmp_path}/copy", check=False)
        credential = trust.credential(delegated.result())
        assert (credential.dn, credential.fqans) == (pki.dn("Alice"), ("/atlas",))
        proxy = write_file(tmp_path / hop, delegated.result())


def test_we_delegate_to_globus(tmp_path):
    pki = shared_pki()
    pem = pki.proxy("Alice", 2).read_bytes()
    context = ClientTrust(pki.ca_dir).client_context("localhost", pem, gsi=True)
    tls, initiator = MemoryTls(context, server=False), Initiator(pem, delegate=True)
    command = [need_program("globus-gridftp-server"), "-c", "/dev/null", "-inetd", "-l", tmp_path / "log"]
    host = {"X509_CERT_DIR": pki.ca_dir, "X509_USER_CERT": pki.host_cert, "X509_USER_KEY": pki.host_key}
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        sock = stack.enter_context(socket.create_connection(listener.getsockname(), timeout=60))
        with listener.accept()[0] as far_end:
            server = stack.enter_context(subprocess.Popen(command, env=host, stdin=far_end, stdout=far_end))
        stack.callback(server.kill)
        replies = (line for line in stack.enter_context(sock.makefile("rb")) if line[3:4] == b" ")
        assert next(replies).startswith(b"220")
        sock.sendall(b"AUTH GSSAPI\r\n")
        while (reply := next(replies)).startswith((b"334", b"335")):
            shaken = tls.established
            data = b"".join(tls.decrypt(base64.b64decode(reply.partition(b"=")[2])))
            token = tls.output()
            if tls.established:
                token += tls.encrypt(initiator.receive(data) if shaken else initiator.start())
            sock.sendall(b"ADAT " + base64.b64encode(token) + b"\r\n")
    assert reply.startswith(b"235")
    assert initiator.done
