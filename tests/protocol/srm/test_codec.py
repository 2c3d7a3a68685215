from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm import types as t
from srmgw.protocol.srm.codec import (
    InvalidField,
    SoapFault,
    decode_request,
    decode_response,
    encode_fault,
    encode_request,
    encode_response,
)
from srmgw.protocol.srm.operations import OPERATIONS
from srmgw.protocol.srm.schema import ENVELOPE_NAMESPACE, SRM_NAMESPACE
from tests.protocol.srm.samples import filled, random_values

LS = OPERATIONS["srmLs"]
OK = t.ReturnStatus(status_code=t.StatusCode.SUCCESS)
SURLS = "<arrayOfSURLs><urlArray>/f</urlArray></arrayOfSURLs>"
SUCCESS = "<returnStatus><statusCode>SRM_SUCCESS</statusCode></returnStatus>"


def envelope(body, header=""):
    return (
        f'<s:Envelope xmlns:s="{ENVELOPE_NAMESPACE}" xmlns:n="{SRM_NAMESPACE}" '
        f'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">{header}<s:Body>{body}</s:Body></s:Envelope>'
    ).encode()


def call(name, fields, siblings=""):
    return envelope(f"<n:{name}><{name}Request>{fields}</{name}Request></n:{name}>{siblings}")


def listing(details, siblings=""):
    part = f"<srmLsResponse>{SUCCESS}<details>{details}</details></srmLsResponse>"
    return envelope(f"<n:srmLsResponse>{part}</n:srmLsResponse>{siblings}")


@pytest.mark.parametrize("name", OPERATIONS)
@settings(max_examples=10)
@given(data=st.data())
def test_every_message_survives_a_round_trip(name, data):
    operation = OPERATIONS[name]
    request, response = data.draw(random_values(operation.request)), data.draw(random_values(operation.response))
    assert decode_request(encode_request(request)) == (operation, request)
    assert decode_response(operation, encode_response(response)) == response


@settings(max_examples=300)
@given(st.sampled_from(list(OPERATIONS.values())), st.integers(0), st.integers(0, 40), st.binary(max_size=3))
def test_a_damaged_request_raises_only_the_two_errors(operation, place, length, patch):
    data = encode_request(filled(operation.request))
    place %= len(data)
    with suppress(SoapFault, InvalidField):
        found, request = decode_request(data[:place] + patch + data[place + length :])
        assert isinstance(request, found.request)


def test_empty_nil_unknown_prefixed_and_unordered_fields():
    fields = (
        '<n:count> +5 </n:count><authorizationID/><offset xsi:nil="true"/><numOfLevels/><novel><a/></novel>'
        f'<storageSystemInfo><extraInfoArray xsi:nil="1"/></storageSystemInfo>{SURLS}'
        '<fullDetailedList xsi:nil="false">1</fullDetailedList>'
    )
    assert decode_request(call("srmLs", fields)) == (LS, m.LsRequest(surls=("/f",), count=5, full_detailed_list=True))


@pytest.mark.parametrize("part", ["", "<srmPingRequest/>", '<srmPingRequest xsi:nil="true"/>'])
def test_a_ping_needs_nothing(part):
    assert decode_request(envelope(f"<n:srmPing>{part}</n:srmPing>"))[1] == m.PingRequest()


def test_ten_thousand_files_may_share_one_referenced_value():
    files = "".join(f'<requestArray href="#f{n}"/>' for n in range(10_000))
    values = '<multiRef id="d"><isSourceADirectory href="#no"/></multiRef><multiRef id="no">false</multiRef>' + "".join(
        f'<multiRef id="f{n}"><sourceSURL>/{n}</sourceSURL><dirOption href="#d"/></multiRef>' for n in range(10_000)
    )
    _, request = decode_request(call("srmBringOnline", f"<arrayOfFileRequests>{files}</arrayOfFileRequests>", values))
    option = t.DirOption(is_source_a_directory=False)
    assert request.file_requests == tuple(
        t.GetFileRequest(source_surl=f"/{n}", dir_option=option) for n in range(10_000)
    )


@pytest.mark.parametrize(
    ("name", "fields", "field"),
    [
        ("srmLs", "", "arrayOfSURLs"),
        ("srmLs", "<arrayOfSURLs/>", "arrayOfSURLs"),
        ("srmLs", '<arrayOfSURLs xsi:nil="true"/>', "arrayOfSURLs"),
        ("srmLs", SURLS * 2, "arrayOfSURLs"),
        ("srmLs", f"{SURLS}<count>2147483648</count>", "count"),
        ("srmLs", f"{SURLS}<count>1_0</count>", "count"),
        ("srmLs", f"{SURLS}<count>{'9' * 5000}</count>", "count"),
        ("srmLs", f"{SURLS}<fullDetailedList>yes</fullDetailedList>", "fullDetailedList"),
        ("srmLs", f"{SURLS}<fileStorageType>FOREVER</fileStorageType>", "fileStorageType"),
        ("srmMkdir", "<SURL/>", "SURL"),
        ("srmRmdir", "<SURL>/a<b/>/c</SURL>", "SURL"),
        ("srmReleaseFiles", "<arrayOfSURLs><urlArray/></arrayOfSURLs>", "arrayOfSURLs.urlArray[0]"),
        ("srmReleaseFiles", "<arrayOfSURLs>/f</arrayOfSURLs>", "arrayOfSURLs"),
        (
            "srmPrepareToPut",
            "<arrayOfFileRequests><r/><r><expectedFileSize>-1</expectedFileSize></r></arrayOfFileRequests>",
            "arrayOfFileRequests.r[1].expectedFileSize",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_value_names_its_operation_and_field(name, fields, field):
    with pytest.raises(InvalidField) as error:
        decode_request(call(name, fields))
    assert (error.value.operation.name, error.value.field) == (name, field)
    assert len(str(error.value)) < 200


def references(count, fan_out):
    chain = "".join(f'<m id="r{n}">' + f'<a href="#r{n + 1}"/>' * fan_out + "</m>" for n in range(count))
    return call("srmLs", '<arrayOfSURLs href="#r0"/>', f'{chain}<m id="r{count}">/f</m>')


def repeated(value):
    return call("srmLs", "<arrayOfSURLs>" + '<a href="#v"/>' * 1000 + "</arrayOfSURLs>", value)


FAULTS = {
    "not XML": (b"GET /", "malformed", "Client"),
    "DTD": (b"<!DOCTYPE a>" + call("srmPing", ""), "DTD", "Client"),
    "no envelope": (b"<a/>", "envelope", "Client"),
    "SOAP 1.2": (b'<Envelope xmlns="http://www.w3.org/2003/05/soap-envelope"/>', "1.1", "VersionMismatch"),
    "header": (envelope("", '<s:Header><h s:mustUnderstand="1"/></s:Header>'), "header", "MustUnderstand"),
    "empty body": (envelope(""), "empty", "Client"),
    "unknown operation": (call("srmFormat", ""), "'srmFormat' is not", "Client"),
    "dangling": (call("srmLs", '<count href="#nowhere"/>'), "leads to nothing", "Client"),
    "outside": (call("srmLs", '<count href="other.xml"/>'), "leads to nothing", "Client"),
    "self": (call("srmLs", '<count id="a" href="#a"/>'), "cycle", "Client"),
    "cycle": (
        call("srmLs", '<count href="#a"/>', '<m id="a" href="#b"/><m id="b"><c href="#a"/></m>'),
        "cycle",
        "Client",
    ),
    "long chain": (references(2000, 1), "nested", "Client"),
    "doubling": (references(60, 2), "expand", "Client"),
    "repeated text": (repeated(f'<m id="v">{"x" * 10_000}</m>'), "expand", "Client"),
    "repeated attributes": (
        repeated('<m id="v"' + "".join(f' a{n}=""' for n in range(2000)) + "/>"),
        "expand",
        "Client",
    ),
    "many elements": (call("srmLs", "<a/>" * 500_000), "elements", "Client"),
}


@pytest.mark.parametrize("case", FAULTS)
def test_what_is_no_call_is_a_fault(case):
    data, cause, code = FAULTS[case]
    with pytest.raises(SoapFault, match=cause) as fault:
        decode_request(data)
    assert fault.value.code == code


def test_a_listing_may_nest_only_so_deep():
    def nested(levels):
        return listing("<p><path>/</path><arrayOfSubPaths>" * levels + "</arrayOfSubPaths></p>" * levels)

    assert repr(decode_response(LS, nested(99))).count("path='/'") == 99
    with pytest.raises(SoapFault, match="nested"):
        decode_response(LS, nested(100))


def test_a_fault_reaches_the_client():
    with pytest.raises(SoapFault) as fault:
        decode_response(LS, encode_fault(SoapFault("a <b> \x01", "Server")))
    assert (fault.value.code, fault.value.reason) == ("Server", "a <b> \ufffd")


def test_the_answer_to_another_operation_is_a_fault():
    with pytest.raises(SoapFault, match="srmRmResponse"):
        decode_response(LS, encode_response(m.RmResponse(return_status=OK)))


@pytest.mark.parametrize("text", ["2024-02-29T12:00:00.000Z", "2024-02-29T13:00:00+01:00", "2024-02-29T12:00:00"])
def test_times_of_other_servers(text):
    response = decode_response(LS, listing(f"<p><path>/</path><createdAtTime>{text}</createdAtTime></p>"))
    assert response.details[0].created_at_time == datetime(2024, 2, 29, 12, tzinfo=UTC)


def test_values_that_the_wire_cannot_hold_do_not_spoil_the_message():
    detail = t.MetaDataPathDetail(path="/a&\x01\udcff", size=-5, lifetime_left=2**40)
    response = decode_response(LS, encode_response(m.LsResponse(return_status=OK, details=[detail])))
    assert response.details == (t.MetaDataPathDetail(path="/a&\ufffd\ufffd", size=0, lifetime_left=2**31 - 1),)
