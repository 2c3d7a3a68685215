"""The Storage Manager's bulk calls, and the admins' controls of replicated mounts, as JSON routes."""

from collections.abc import Callable, Sequence
from typing import Any

from pydantic import BaseModel, JsonValue, create_model
from pydantic.alias_generators import to_camel

from srmgw.core.manager import Manager, items
from srmgw.core.principal import Principal
from srmgw.protocol.http.api import OWN_API, Operation

_REPLICAS = f"{OWN_API}/replicas"
_CALLS: dict[str, tuple[type[items.Item], type[items.Result]]] = {
    "put_file": (items.PutFile, items.Transfer),
    "get_file": (items.GetFile, items.Transfer),
    "del_file": (items.Named, items.Result),
    "stat": (items.Named, items.Description),
    "modify": (items.Modify, items.Result),
    "make_collection": (items.MakeCollection, items.Result),
    "close_collection": (items.Named, items.Result),
    "unmake_collection": (items.Named, items.Result),
    "list": (items.List, items.Listed),
    "move": (items.Move, items.Result),
    "copy": (items.Copy, items.Result),
    "glob": (items.Glob, items.Matches),
}


class ReplicatedMount(items.Document):
    mount: str | None = None
    """May be left out where only one mount is replicated."""


class Drain(ReplicatedMount):
    element: str
    draining: bool = True
    """False puts the element back in service."""


class ReplicaReports(items.Document):
    mounts: dict[str, dict[str, JsonValue]]


def manager_operations(manager: Manager) -> list[Operation]:
    def status(principal: Principal, query: ReplicatedMount) -> ReplicaReports:
        """The elements of each replicated mount, and the files that lack replicas. For admins."""
        return ReplicaReports.model_validate({"mounts": manager.replicas.status(principal, query.mount)})

    def drain(principal: Principal, body: Drain) -> ReplicaReports:
        """Begin or stop moving every replica off an element. For admins."""
        reports = manager.replicas.drain(principal, body.mount, body.element, draining=body.draining)
        return ReplicaReports.model_validate({"mounts": reports})

    return [
        *(_bulk(to_camel(name), getattr(manager, name), *models) for name, models in _CALLS.items()),
        Operation("GET", _REPLICAS, status, query=ReplicatedMount, response=ReplicaReports),
        Operation("POST", f"{_REPLICAS}/drain", drain, body=Drain, response=ReplicaReports),
    ]


def _bulk(name: str, call: Callable[[Principal, Sequence[Any]], Sequence[Any]], item: Any, result: Any) -> Operation:
    title = name[0].upper() + name[1:]
    asked = create_model(f"{title}Request", __base__=items.Document, items=(list[item], ...))
    answer = create_model(f"{title}Response", __base__=items.Document, results=(list[result], ...))

    def handler(principal: Principal, body: Any) -> BaseModel:
        return answer(results=call(principal, body.items))

    handler.__name__, handler.__doc__ = name, call.__doc__
    return Operation("POST", f"{OWN_API}/manager/{name}", handler, body=asked, response=answer)
