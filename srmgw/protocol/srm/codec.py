"""SRM messages to SOAP and back, for servers and for clients."""

from srmgw.protocol.srm.decoding import MAX_REQUEST_BYTES, MAX_RESPONSE_BYTES, decode_request, decode_response
from srmgw.protocol.srm.encoding import encode_fault, encode_request, encode_response
from srmgw.protocol.srm.errors import InvalidField, SoapFault

__all__ = [
    "MAX_REQUEST_BYTES",
    "MAX_RESPONSE_BYTES",
    "InvalidField",
    "SoapFault",
    "decode_request",
    "decode_response",
    "encode_fault",
    "encode_request",
    "encode_response",
]
