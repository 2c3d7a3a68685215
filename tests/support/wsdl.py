"""The SRM v2.2 documents, which are not ours to ship, and a WSDL made from our declarations to stand in for theirs."""

import os
from enum import StrEnum
from pathlib import Path

from srmgw.protocol.srm.operations import OPERATIONS
from srmgw.protocol.srm.schema import SCALARS, SRM_NAMESPACE, fields_of

SPECS = Path(__file__).resolve().parents[3] / "shared" / "specs"


def official_wsdl():
    return _document("SRM_WSDL", "srm.v2.2.wsdl")


def specification_text():
    return _document("SRM_SPECIFICATION", "srm-2.2.txt")


def _document(variable, name):
    path = Path(os.environ.get(variable) or SPECS / name)
    return path if os.access(path, os.R_OK) else None


def derived_wsdl():
    """Lets Axis run where the official WSDL is absent. Where it is present, a test holds the two to be the same."""
    types, messages, port, binding = {}, [], [], []
    body = f'<soap:body use="encoded" namespace="{SRM_NAMESPACE}" encodingStyle="{_SOAP}/soap/encoding/"/>'
    for name, operation in OPERATIONS.items():
        for cls in (operation.request, operation.response):
            part = _declare(types, cls, "srm")
            messages.append(f'<message name="{part}"><part name="{part}" type="srm:{part}"/></message>')
        port.append(
            f'<operation name="{name}"><input message="srm:{name}Request"/>'
            f'<output message="srm:{name}Response"/></operation>'
        )
        binding.append(
            f'<operation name="{name}"><soap:operation soapAction=""/>'
            f"<input>{body}</input><output>{body}</output></operation>"
        )
    return f"""<definitions targetNamespace="{SRM_NAMESPACE}" xmlns:srm="{SRM_NAMESPACE}" xmlns="{_SOAP}/wsdl/"
        xmlns:soap="{_SOAP}/wsdl/soap/" xmlns:xsd="{_XSD}">
      <types><schema xmlns="{_XSD}" targetNamespace="{SRM_NAMESPACE}">{"".join(types.values())}</schema></types>
      {"".join(messages)}
      <portType name="ISRM">{"".join(port)}</portType>
      <binding name="srmSoapBinding" type="srm:ISRM">
        <soap:binding style="rpc" transport="{_SOAP}/soap/http"/>{"".join(binding)}
      </binding>
      <service name="SRMService">
        <port name="srm" binding="srm:srmSoapBinding"><soap:address location="https://localhost/"/></port>
      </service>
    </definitions>"""


_SOAP = "http://schemas.xmlsoap.org"
_XSD = "http://www.w3.org/2001/XMLSchema"


def _declare(types, cls, prefix):
    name = prefix + cls.__name__.replace("Surl", "SURL")
    if name in types:
        return name
    if issubclass(cls, StrEnum):
        values = "".join(f'<enumeration value="{member}"/>' for member in cls)
        types[name] = f'<simpleType name="{name}"><restriction base="xsd:string">{values}</restriction></simpleType>'
    else:
        types[name] = ""  # a listing holds listings
        types[name] = _complex_type(name, "".join(_element(types, field) for field in fields_of(cls)))
    return name


def _element(types, field):
    kind = f"xsd:{SCALARS[field.kind]}" if field.kind in SCALARS else f"srm:{_declare(types, field.kind, 'T')}"
    if field.item_tag:
        array = f"ArrayOf{kind[4].upper()}{kind[5:]}"
        types[array] = _complex_type(array, f'<element name="{field.item_tag}" type="{kind}" maxOccurs="unbounded"/>')
        kind = f"srm:{array}"
    optional = "" if field.required else ' minOccurs="0" nillable="true"'
    return f'<element name="{field.tag}" type="{kind}"{optional}/>'


def _complex_type(name, elements):
    return f'<complexType name="{name}"><sequence>{elements}</sequence></complexType>'
