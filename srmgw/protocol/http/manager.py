"""The Storage Manager's bulk calls, and the admins' controls of replicated mounts, as JSON routes."""

from collections.abc import Callable, Sequence
from functools import cache
from types import GenericAlias
from typing import Any

from pydantic import BaseModel, JsonValue, create_model
from pydantic.alias_generators import to_camel, to_pascal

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
        *(_bulk(name, getattr(manager, name)) for name in _CALLS),
        Operation("GET", _REPLICAS, status, query=ReplicatedMount, response=ReplicaReports),
        Operation("POST", f"{_REPLICAS}/drain", drain, body=Drain, response=ReplicaReports),
    ]


def _bulk(name: str, call: Callable[[Principal, Sequence[Any]], Sequence[Any]]) -> Operation:
    asked, answer = _documents(name)

    def handler(principal: Principal, body: Any) -> BaseModel:
        return answer.model_construct(results=call(principal, body.items))

    handler.__name__, handler.__doc__ = name, call.__doc__
    return Operation("POST", f"{OWN_API}/manager/{to_camel(name)}", handler, body=asked, response=answer)


@cache
def _documents(name: str) -> tuple[type[BaseModel], type[BaseModel]]:
    lists: list[Any] = [GenericAlias(list, model) for model in _CALLS[name]]
    item, result = lists
    return (
        create_model(f"{to_pascal(name)}Request", __base__=items.Document, items=(item, ...)),
        create_model(f"{to_pascal(name)}Response", __base__=items.Document, results=(result, ...)),
    )
