"""Finds installed plugins, and opens their backends by name."""

import difflib
import inspect
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import Distribution, entry_points
from pathlib import Path
from typing import Any

import pluggy

from srmgw.contract import hooks
from srmgw.contract.backend import Backend
from srmgw.contract.context import Context
from srmgw.contract.options import Options


class PluginError(Exception):
    """A plugin is missing, cannot be imported, or breaks the contract."""


@dataclass(frozen=True, slots=True)
class _Offer:
    backend: type[Backend[Any]] | str
    distribution: Distribution | None


class Registry:
    """Every installed plugin. One that fails to load is noted in `failures`, and harms no other."""

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager("srmgw")
        self._manager.add_hookspecs(hooks)
        self._offers: dict[str, _Offer] = {}
        self.failures: dict[str, str] = {}
        self.hook = self._manager.hook
        for point in entry_points(group="srmgw"):
            try:
                self.register(point.load(), point.name, point.dist)
            except Exception as error:
                self.failures[point.name] = _load_failure(point.name, error, point.dist)

    def register(self, plugin: object, name: str | None = None, distribution: Distribution | None = None) -> None:
        others = self._manager.get_plugins()
        try:
            self._manager.register(plugin, name)
            self._manager.check_pending()
            offers: dict[str, _Offer] = {}
            for offered in self._manager.subset_hook_caller("srmgw_backends", others)():
                for backend_name, backend in offered.items():
                    if backend_name in self._offers:
                        raise PluginError(f"another plugin already has a backend called {backend_name!r}")
                    checked = backend if isinstance(backend, str) else _checked(backend)
                    offers[backend_name] = _Offer(checked, distribution)
        except Exception:
            if plugin not in others and self._manager.is_registered(plugin):
                self._manager.unregister(plugin)
            raise
        self._offers.update(offers)

    def names(self) -> list[str]:
        return sorted(self._offers)

    def backend_class(self, name: str) -> type[Backend[Any]]:
        offer = self._offers.get(name)
        if offer is None:
            raise PluginError(self.failures.get(name) or self._unknown(name))
        if not isinstance(offer.backend, str):
            return offer.backend
        try:
            return _checked(pkgutil.resolve_name(offer.backend))
        except Exception as error:
            raise PluginError(_load_failure(name, error, offer.distribution)) from error

    def parse_options(self, name: str, options: Mapping[str, Any], base_dir: Path) -> Options:
        """Raises PluginError, or pydantic's ValidationError."""
        return self.backend_class(name).Options.model_validate(options, context={"base_dir": base_dir})

    def open_backend(self, backend: str, options: Mapping[str, Any], context: Context) -> Backend[Any]:
        return self.backend_class(backend)(self.parse_options(backend, options, context.base_dir), context)

    def _unknown(self, name: str) -> str:
        close = difflib.get_close_matches(name, self._offers, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"installed are {', '.join(self.names())}"
        return "; ".join([f"no backend is called {name!r}", hint, *self.failures.values()])


def _checked(backend: object) -> type[Backend[Any]]:
    if not (isinstance(backend, type) and issubclass(backend, Backend)):
        raise PluginError(f"{backend!r} is not a subclass of srmgw.contract.Backend")
    if inspect.isabstract(backend):
        raise PluginError(f"{backend.__name__} lacks {', '.join(sorted(backend.__abstractmethods__))}")
    return backend


def _load_failure(name: str, error: Exception, distribution: Distribution | None) -> str:
    message = f"the plugin {name!r} failed to load: {error}"
    extras = distribution.metadata.get_all("Provides-Extra") or [] if distribution else []
    if distribution and isinstance(error, ImportError) and name in extras:
        message += f"; install the extra {distribution.name}[{name}]"
    return message
