"""What passes between the SRM front end and the code behind it."""

from dataclasses import field
from time import monotonic

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from srmgw.contract import Credential, Options, Size
from srmgw.core.frozen import frozen
from srmgw.core.lookout import Lookout
from srmgw.protocol.srm.codec import MAX_REQUEST_BYTES


@frozen
class Call:
    body: bytes = field(repr=False)
    credential: Credential
    user_agent: str | None
    peer: str
    """The client's IP address."""
    delegated: bytes | None = field(default=None, repr=False)
    """A proxy file: certificate, key and chain."""
    lookout: Lookout | None = None
    """Given by a front end that watches it."""
    arrived: float = field(default_factory=monotonic)


@frozen
class Reply:
    status: int
    body: bytes


class FrontEndLimits(Options):
    """For one process. One identity gets at most 3/4 of `threads`, and half of `queue` and of `buffered_bytes`."""

    connections: PositiveInt = 4096
    """When all are taken, a newcomer replaces the client that has kept the server waiting longest."""
    threads: PositiveInt = 64
    """Requests served at once. One identity gets at most three quarters."""
    queue: NonNegativeInt = 4096
    """Requests that may wait for a thread."""
    header_bytes: Size = 32 * 2**10
    """The HTTP headers of one request."""
    body_bytes: Size = MAX_REQUEST_BYTES
    """The SOAP body of one request."""
    buffered_bytes: Size = 256 * 2**20
    """Requests and replies held in memory."""
    handshake_seconds: PositiveFloat = 60
    """For TLS and delegation."""
    idle_seconds: PositiveFloat = 300
    """Between requests."""
    request_seconds: PositiveFloat = 60
    """To send a request or take a reply, with one second more for each `slowest_rate` bytes of it."""
    slowest_rate: PositiveInt = 64 * 2**10
    """Bytes a second."""
    queue_seconds: PositiveFloat = 120
    """How long a request may wait for a thread."""
    drain_seconds: PositiveFloat = 30
    """How long requests under way may take to finish at shutdown."""
