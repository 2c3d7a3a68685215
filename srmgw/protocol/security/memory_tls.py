"""A TLS connection that is fed and drained by hand, for a door that does its own I/O."""

from OpenSSL import SSL

RECORD_BYTES = 16 * 1024
"""The most that one TLS record holds."""
_OUTPUT = 64 * 1024


class MemoryTls:
    """After each call, send the peer what `output` gives. Raises SSL.Error, with an alert left in `output`."""

    def __init__(self, context: SSL.Context, *, server: bool = True) -> None:
        self.connection = SSL.Connection(context)
        self.established = False
        self.ended = False
        """The peer has said that it will send no more."""
        if server:
            self.connection.set_accept_state()
        else:
            self.connection.set_connect_state()

    def decrypt(self, data: bytes) -> list[bytes]:
        """The records that `data` completes. A client starts its handshake by passing nothing."""
        records = []
        if data:
            self.connection.bio_write(data)
        try:
            if not self.established:
                self.connection.do_handshake()
                self.established = True
            while True:
                records.append(self.connection.recv(RECORD_BYTES))
        except SSL.WantReadError:
            pass
        except SSL.ZeroReturnError:
            self.ended = True
        return records

    def encrypt(self, data: bytes) -> bytes:
        if 0 < len(data) <= RECORD_BYTES:
            self.connection.send(data)
            return self.connection.bio_read(_OUTPUT)
        view, pieces = memoryview(data), []
        # In pieces, since OpenSSL's buffer never shrinks.
        for start in range(0, len(view), 2 * RECORD_BYTES):
            self.connection.sendall(view[start : start + 2 * RECORD_BYTES])  # type: ignore[arg-type,unused-ignore]
            pieces.append(self.connection.bio_read(_OUTPUT))
        return b"".join(pieces)

    def output(self) -> bytes:
        pieces = []
        try:
            while True:
                pieces.append(self.connection.bio_read(_OUTPUT))
        except SSL.WantReadError:
            return b"".join(pieces)


def describe(error: SSL.Error) -> str:
    """OpenSSL's reasons, without its source locations."""
    details = error.args[0] if error.args else None
    return "; ".join(str(entry[-1]) for entry in details) if details and isinstance(details, list) else repr(error)
