import re

import pytest

from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm.operations import OPERATIONS
from srmgw.protocol.srm.permitted import ITEM_CODES, REQUEST_CODES, violations
from srmgw.protocol.srm.types import MetaDataPathDetail, ReturnStatus, StatusCode
from tests.protocol.srm.samples import filled
from tests.support.wsdl import specification_text


def status(name):
    return ReturnStatus(status_code=StatusCode[name])


def test_the_tables_are_those_of_the_specification():
    path = specification_text() or pytest.skip("the specification is not shipped: set SRM_SPECIFICATION to its text")
    text = re.sub(r"[^\S\n]+", " ", path.read_text())
    names = dict(re.findall(r"(?m)^ ?(\d\.\d+)\. (srm\w+) ?$", text))
    request_codes, item_codes = {}, {}
    for number, section in re.findall(r"(?ms)^ ?(\d\.\d+)\.\d\. Return Status Code ?$(.*?)(?=^ ?\d\.[\d.]* )", text):
        levels = [re.findall(r"(?m)^ ?SRM_ ?([A-Z_]+) ?$", level) for level in re.split(r"(?m)^ ?For .*", section)]
        for table, codes in zip((request_codes, item_codes), filter(None, levels), strict=False):
            table[names[number]] = {StatusCode[code] for code in codes}
    assert request_codes == REQUEST_CODES
    assert item_codes == ITEM_CODES


def test_violations_are_found_at_every_depth():
    leaf = MetaDataPathDetail(path="/a/b/c", status=status("FILE_PINNED"))
    busy = MetaDataPathDetail(path="/a/x", status=status("FILE_BUSY"))
    top = MetaDataPathDetail(path="/a", sub_paths=[busy, MetaDataPathDetail(path="/a/b", sub_paths=[leaf])])
    assert [*map(str, violations(m.LsResponse(return_status=status("INVALID_PATH"), details=[top])))] == [
        "srmLs may not answer SRM_INVALID_PATH in returnStatus",
        "srmLs may not answer SRM_FILE_PINNED in details[0].arrayOfSubPaths[1].arrayOfSubPaths[0]",
    ]
    assert violations(m.LsResponse(return_status=status("SUCCESS"), details=[busy])) == []


def test_every_status_of_every_response_is_checked(monkeypatch):
    for table in (REQUEST_CODES, ITEM_CODES):
        for name in table:
            monkeypatch.setitem(table, name, frozenset())
    for operation in OPERATIONS.values():
        response = filled(operation.response)
        assert len(violations(response)) == repr(response).count("status_code=")
