"""The tests of the Catalog capability."""

from typing import Any

import pytest

from srmgw.contract import Change, Condition, ConditionFailed, InvalidProperty, NotFound, Property
from srmgw.testing.base import Reopen, SuiteBase, assert_holds, version
from srmgw.testing.harness import put


class CatalogTests(SuiteBase):
    def test_a_guid_leads_to_its_entry_wherever_that_moves(self, backend: Any, reopen: Reopen) -> None:
        backend.mkdir("/d")
        put(backend, "/d/file", b"data")
        properties, missing = backend.describe(["/d/file", "/missing"])
        assert isinstance(missing, NotFound)
        (guid,) = (value for section, name, value in properties if (section, name) == ("catalog", "GUID"))
        backend.move("/d", "/e")
        assert list(reopen().paths_of(guid)) == ["/e/file"]
        backend.delete("/e/file")
        assert list(backend.paths_of(guid)) == []

    def test_modify_makes_every_change_or_none(self, backend: Any) -> None:
        put(backend, "/file", b"data")
        before = version(backend.stat("/file"))
        backend.modify("/file", [Change("add", "own", "key", "1")], [Condition("empty", "own", "key")])
        reset = Change("reset", "own", "key", "2")
        with pytest.raises(ConditionFailed):
            backend.modify("/file", [reset], [Condition("empty", "own", "key")])
        with pytest.raises(InvalidProperty):
            backend.modify("/file", [reset, Change("reset", "states", "size", "0")])
        with pytest.raises(InvalidProperty):
            backend.check_properties([Property("states", "size", "0")])
        assert [one for one in backend.describe(["/file"])[0] if one.section == "own"] == [("own", "key", "1")]
        assert version(backend.stat("/file")) == before

    def test_rebuilding_a_whole_catalog_changes_nothing(self, backend: Any) -> None:
        put(backend, "/file", b"data")
        before = backend.describe(["/file"])
        backend.rebuild(lambda restored: None)
        assert backend.describe(["/file"]) == before
        assert_holds(backend, "/file", b"data")
