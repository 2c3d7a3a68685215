"""What every handler knows of the call that it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_type_hints

from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.frozen import frozen
from srmgw.core.gateway import Gateway
from srmgw.core.principal import Principal
from srmgw.protocol.srm import surl
from srmgw.protocol.srm.handlers.statuses import Statuses
from srmgw.protocol.srm.messages import Request, Response
from srmgw.protocol.srm.surl import Dialect

T = TypeVar("T")
Handler = Callable[["Caller", Any], Response]
HandlerT = TypeVar("HandlerT", bound=Handler)

HANDLERS: dict[type[Request], Handler] = {}


def handler(function: HandlerT) -> HandlerT:
    """Enrols a function for the type of its `request`."""
    HANDLERS[get_type_hints(function)["request"]] = function
    return function


@dataclass(frozen=True, slots=True)
class Endpoint:
    host: str
    port: int
    is_alias: Callable[[str], bool] = lambda host: False

    def holds(self, parsed: surl.Surl) -> bool:
        named = parsed.host in (None, self.host.lower()) or self.is_alias(parsed.host or "")
        return named and parsed.port in (None, self.port)


@frozen
class Caller:
    gateway: Gateway
    endpoint: Endpoint
    principal: Principal
    dialect: Dialect
    statuses: Statuses
    delegated: bytes | None = field(default=None, repr=False)

    def path(self, text: str) -> str:
        """Whatever host the SURL names: clients reach a gateway by aliases that it cannot know."""
        return surl.parse(text, self.dialect).path

    def paths(self, texts: Sequence[str]) -> list[str | Refusal]:
        return [attempt(self.path, text) for text in texts]

    def surl(self, label: str | None, path: str | None) -> str:
        """As the client spelt it, if it did."""
        if label is not None:
            return label
        return surl.make_surl(self.endpoint.host, self.endpoint.port, path or "/", self.dialect)


def required(items: Sequence[T], name: str) -> Sequence[T]:
    if not items:
        raise Refusal(Reason.INVALID_REQUEST, f"{name} is empty")
    return items
