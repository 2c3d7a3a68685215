import pytest
from lxml import etree

from srmgw.protocol.srm.operations import OPERATIONS
from tests.support.wsdl import derived_wsdl, official_wsdl


@pytest.fixture(scope="module")
def documents():
    path = official_wsdl() or pytest.skip("the official WSDL is not shipped: set SRM_WSDL to a copy of srm.v2.2.wsdl")
    return etree.fromstring(derived_wsdl()), etree.parse(path).getroot()


def structures(wsdl):
    def describe(element):
        repeated = element.get("maxOccurs") == "unbounded"
        optional = element.get("minOccurs") == "0" or element.get("nillable") == "true"
        kind = element.get("type").partition(":")[2]
        return element.get("name"), kind, "repeated" if repeated else "optional" if optional else "required"

    return {kind.get("name"): [*map(describe, kind.iter("{*}element"))] for kind in wsdl.iter("{*}complexType")}


def enumerations(wsdl):
    return {kind.get("name"): kind.xpath(".//@value") for kind in wsdl.iter("{*}simpleType")}


def operations(wsdl):
    parts = {message.get("name"): message[0] for message in wsdl.iterfind("{*}message")}
    return {
        operation.get("name"): [
            (part.get("name"), part.get("type").partition(":")[2])
            for part in (parts[name.partition(":")[2]] for name in operation.xpath("*/@message"))
        ]
        for operation in wsdl.iterfind("{*}portType/{*}operation")
    }


@pytest.mark.parametrize("aspect", [structures, enumerations, operations])
def test_the_declarations_are_those_of_the_official_wsdl(documents, aspect):
    ours, official = map(aspect, documents)
    assert len(official) >= 12
    assert ours == official


def test_each_operation_has_its_own_two_messages():
    assert len(OPERATIONS) == 39
    for name, operation in OPERATIONS.items():
        assert f"srm{operation.request.__name__}" == f"{name}Request"
        assert f"srm{operation.response.__name__}" == f"{name}Response"
