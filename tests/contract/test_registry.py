import sys
from types import SimpleNamespace

import pluggy
import pytest
from srmgw_posix.backend import PosixBackend

from srmgw.contract import Account, Backend, Credential, PluginError, Registry, capabilities_of, hookimpl


def plugin(**hooks):
    return type("Plugin", (), {name: staticmethod(hookimpl(hook)) for name, hook in hooks.items()})()


def offering(**backends):
    return plugin(srmgw_backends=lambda: backends)


def test_bundled_backends_are_found_without_being_imported(monkeypatch):
    monkeypatch.setitem(sys.modules, "srmgw_s3.backend", None)
    registry = Registry()
    assert {"posix", "s3"} <= set(registry.names())
    assert registry.backend_class("posix") is PosixBackend
    with pytest.raises(PluginError, match=r"'s3' failed to load.*install the extra srmgw\[s3\]"):
        registry.backend_class("s3")


def test_an_unknown_name_gets_a_hint():
    with pytest.raises(PluginError, match="did you mean 'posix'"):
        Registry().backend_class("possix")
    with pytest.raises(PluginError, match=r"installed are .*posix"):
        Registry().backend_class("zzz")


def test_a_plugin_that_fails_to_load_is_named_and_harms_no_other(monkeypatch):
    points = [
        SimpleNamespace(name="broken", dist=None, load=lambda: 1 / 0),
        SimpleNamespace(name="good", dist=None, load=lambda: offering(good=PosixBackend)),
    ]
    monkeypatch.setattr("srmgw.contract.registry.entry_points", lambda group: points)
    registry = Registry()
    assert registry.names() == ["good"]
    with pytest.raises(PluginError, match="'broken' failed to load: division by zero"):
        registry.backend_class("broken")


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (offering(fine=PosixBackend, posix=PosixBackend), "already has a backend called 'posix'"),
        (offering(half=type("Half", (Backend,), {})), "Half lacks abort, commit"),
        (offering(wrong=dict), "not a subclass"),
        (plugin(srmgw_evnet=lambda event: None), "unknown hook 'srmgw_evnet'"),
        (plugin(srmgw_event=lambda happening: None), "happening"),
    ],
)
def test_a_plugin_that_breaks_the_contract_is_refused_whole(bad, cause):
    registry = Registry()
    before = registry.names()
    with pytest.raises((PluginError, pluggy.PluginValidationError), match=cause):
        registry.register(bad)
    registry.register(offering(later=PosixBackend))
    assert registry.names() == sorted([*before, "later"])


def test_the_first_plugin_to_know_a_caller_maps_them():
    registry = Registry()
    registry.register(plugin(srmgw_map_identity=lambda credential: Account(credential.dn[4:])))
    registry.register(plugin(srmgw_map_identity=lambda credential: None))
    assert registry.hook.srmgw_map_identity(credential=Credential(dn="/CN=alice")) == Account("alice")


def test_capabilities_are_read_from_the_class():
    assert capabilities_of(PosixBackend) == [
        "Bulk",
        "DirectTransfer",
        "Linking",
        "NativeCopy",
        "UploadListing",
        "Usage",
    ]
