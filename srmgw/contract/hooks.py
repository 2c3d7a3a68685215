"""The pluggy hooks of the `srmgw` entry-point group."""

from collections.abc import Mapping
from typing import Any

import pluggy

from srmgw.contract.backend import Backend
from srmgw.contract.values import Account, Credential, Event

hookspec = pluggy.HookspecMarker("srmgw")
hookimpl = pluggy.HookimplMarker("srmgw")


@hookspec
def srmgw_backends() -> Mapping[str, type[Backend[Any]] | str]:
    """Name each backend's class. Give it as `"module:Class"` to have it imported only when it is used."""
    raise NotImplementedError


@hookspec(firstresult=True)
def srmgw_map_identity(credential: Credential) -> Account | None:
    """Map a caller whom neither `users` nor the grid-mapfile knows, or return None."""
    raise NotImplementedError


@hookspec
def srmgw_event(event: Event) -> None:
    """Observe an event. Return quickly; an exception is logged and changes nothing."""
    raise NotImplementedError
