"""SOAP as bytes, and as well-formed requests whose values reach the core."""

from contextlib import closing, contextmanager, suppress

from lxml import etree

from srmgw.contract import Credential
from srmgw.protocol.srm import codec, permitted
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm.calls import Call
from srmgw.protocol.srm.handlers.caller import Endpoint
from srmgw.protocol.srm.operations import operation_of
from srmgw.protocol.srm.service import SrmService
from tests.protocol.srm.samples import filled
from tests.support.site import LocalSite, dn

REQUESTS = [kind for kind in m.Request.__subclasses__() if kind is getattr(m, kind.__name__)]
EXTREMES = [b"0", b"-1", b"2147483647", b"9223372036854775807", b"18446744073709551615", b"srm://localhost/data/d", b""]


@contextmanager
def messages(_):
    requests = [filled(kind) for kind in REQUESTS]
    listing = operation_of(filled(m.LsRequest))

    def check(data):
        with suppress(codec.SoapFault, codec.InvalidField):
            codec.decode_response(listing, data)
        try:
            _, request = codec.decode_request(data)
        except codec.SoapFault as fault:
            etree.fromstring(codec.encode_fault(fault))
        except codec.InvalidField:
            pass
        else:
            codec.encode_request(request)

    fault = codec.encode_fault(codec.SoapFault("no"))
    yield check, [*map(codec.encode_request, requests), codec.encode_response(filled(m.LsResponse)), fault]


@contextmanager
def values(directory):
    """The first byte picks a request. Each later line picks one of its values by its first byte, and replaces it."""
    with closing(LocalSite(directory)) as site:
        service = SrmService(site.gateway, Endpoint("localhost", 8443))
        bodies = _working_requests(site)

        def check(data):
            document = etree.fromstring(bodies[data[0] % len(bodies) if data else 0])
            leaves = [element for element in document.iter() if not len(element)]
            for change in filter(None, data[1:].split(b"\n")):
                with suppress(ValueError):
                    leaves[change[0] % len(leaves)].text = change[1:].decode()
            body = etree.tostring(document)
            reply = service(Call(body, Credential(dn("alice")), "fuzz", "127.0.0.1"))
            assert b"log has the details" not in reply.body, body
            with suppress(codec.SoapFault, codec.InvalidField):
                assert not permitted.violations(codec.decode_response(codec.decode_request(body)[0], reply.body)), body

        changes = [bytes([48 + leaf]) + value for leaf in range(0, 16, 3) for value in EXTREMES]
        yield check, [bytes([number]) + changes[(number + n) % len(changes)] for number in range(39) for n in (0, 17)]


def _working_requests(site):
    """Every operation with every field, naming files, requests and spaces that exist."""
    alice = site.srm()
    alice.mkdir("/data/d")
    alice.store("/data/a")
    space, get, put = alice.reserve(10**6).space_token, alice.get("/data/a"), alice.put("/data/open")
    bodies = []
    for kind in REQUESTS:
        document = etree.fromstring(codec.encode_request(filled(kind)))
        for leaf in (element for element in list(document.iter()) if not len(element)):
            name = f"{etree.QName(leaf.getparent()).localname} {etree.QName(leaf).localname}".lower()
            if "surl" in name and name.endswith(("surl", "urlarray")):
                leaf.text = "srm://localhost/data/" + ("new" if "target" in name or "tosurl" in name else "a")
            elif "spacetoken" in name and "description" not in name:
                leaf.text = space
            elif "requesttoken" in name:
                leaf.text = (put if "Put" in kind.__name__ else get).request_token
            elif "transferprotocols" in name:
                leaf.text = "https"
            elif name.endswith(("retentionpolicy", "accesslatency")):
                leaf.text = "REPLICA" if name.endswith("policy") else "ONLINE"
            elif name.endswith("issourceadirectory"):
                leaf.text = "false"
        bodies.append(etree.tostring(document))
    return bodies
