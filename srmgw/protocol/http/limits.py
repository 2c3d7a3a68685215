"""What the HTTPS door allows its clients, for each worker process."""

from pydantic import PositiveFloat, PositiveInt

from srmgw.contract.options import Options, Size


class HttpLimits(Options):
    connections: PositiveInt = 4096
    """Open at once. One more displaces an idle connection of the address that has the most."""
    requests: PositiveInt = 1280
    """Being served at once. One more gets 503."""
    requests_per_address: PositiveInt = 1024
    """The share of `requests` that one client address may take."""
    header_size: Size = 64 * 1024
    """The request line and headers together."""
    header_seconds: PositiveFloat = 30
    """For the TLS handshake and the first request's headers, and for each later request's once they have begun."""
    idle_seconds: PositiveFloat = 120
    """Between requests."""
    stall_seconds: PositiveFloat = 300
    """How far a transfer may fall behind `slowest_rate`."""
    slowest_rate: PositiveInt = 1024
    """Bytes a second."""
    drain_seconds: PositiveFloat = 30
    """How long requests under way may take to finish at shutdown."""
