"""TLS between two contexts, in memory."""

from contextlib import suppress
from datetime import datetime

from OpenSSL import SSL


def shake_hands(client_context, server_context):
    """Returns both connections, or raises the SSL.Error of the first to fail, with them as its `ends`."""
    client, server = SSL.Connection(client_context), SSL.Connection(server_context)
    client.set_connect_state()
    server.set_accept_state()
    try:
        for one, other in [(client, server), (server, client)] * 3:
            with suppress(SSL.WantReadError):
                one.do_handshake()
            with suppress(SSL.WantReadError):
                other.bio_write(one.bio_read(2**20))
    except SSL.Error as error:
        error.ends = client, server
        raise
    return client, server


def skip_ahead(monkeypatch, interval):
    """Move the clock of our own certificate checks. OpenSSL's stays."""

    class Later(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + interval

    for module in ("authorities", "trust", "verdicts", "voms"):
        monkeypatch.setattr(f"srmgw.protocol.security.{module}.datetime", Later)
