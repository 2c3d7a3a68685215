"""How the declared messages look on the wire: each field's name, type and optionality."""

import dataclasses
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from srmgw.protocol.srm import messages, types

SRM_NAMESPACE = "http://srm.lbl.gov/StorageResourceManager"
ENVELOPE_NAMESPACE = "http://schemas.xmlsoap.org/soap/envelope/"

SCALARS: dict[Any, str] = {
    str: "string",
    types.Uri: "anyURI",
    int: "int",
    types.Size: "unsignedLong",
    bool: "boolean",
    datetime: "dateTime",
}

# A wire name is the field's name in camel case, after "arrayOf" if it is a sequence. These are the exceptions.
_INNER_WORDS = {"id": "ID", "url": "URL", "surl": "SURL", "surls": "SURLs"}
_UNPREFIXED_SEQUENCES = {
    "attributes",
    "details",
    "other_info",
    "protocol_info",
    "source_storage_system_info",
    "storage_system_info",
    "target_storage_system_info",
    "transfer_protocol_info",
}
_IRREGULAR_NAMES = {
    "checksum_type": "checkSumType",
    "checksum_value": "checkSumValue",
    "desired_file_lifetime": "desiredFileLifeTime",
    "desired_lifetime": "desiredLifeTime",
    "desired_pin_lifetime": "desiredPinLifeTime",
    "desired_target_surl_lifetime": "desiredTargetSURLLifeTime",
    "new_file_lifetime": "newFileLifeTime",
    "new_lifetime": "newLifeTime",
    "new_pin_lifetime": "newPinLifeTime",
}
_UPPER_CASE_SURL = {
    messages.MkdirRequest,
    messages.RmdirRequest,
    messages.SetPermissionRequest,
    types.PutRequestFileStatus,
}

_ITEM_TAGS: dict[Any, str] = {
    str: "stringArray",
    types.Uri: "urlArray",
    types.Size: "unsignedLongArray",
    types.BringOnlineRequestFileStatus: "statusArray",
    types.CopyFileRequest: "requestArray",
    types.CopyRequestFileStatus: "statusArray",
    types.ExtraInfo: "extraInfoArray",
    types.GetFileRequest: "requestArray",
    types.GetRequestFileStatus: "statusArray",
    types.GroupPermission: "groupPermissionArray",
    types.MetaDataPathDetail: "pathDetailArray",
    types.MetaDataSpace: "spaceDataArray",
    types.PermissionReturn: "permissionArray",
    types.PutFileRequest: "requestArray",
    types.PutRequestFileStatus: "statusArray",
    types.RequestSummary: "summaryArray",
    types.RequestTokenReturn: "tokenArray",
    types.SupportedTransferProtocol: "protocolArray",
    types.SurlLifetimeReturnStatus: "statusArray",
    types.SurlPermissionReturn: "surlPermissionArray",
    types.SurlReturnStatus: "statusArray",
    types.UserPermission: "userPermissionArray",
}


@dataclasses.dataclass(frozen=True, slots=True)
class Field:
    name: str
    tag: str
    kind: Any  # a key of SCALARS, an enumeration or a structure; of a sequence, that of its items
    required: bool
    item_tag: str | None  # only a sequence has one


@cache
def fields_of(cls: type) -> tuple[Field, ...]:
    hints = get_type_hints(cls, include_extras=True)
    fields = []
    for declared in dataclasses.fields(cls):
        hint = hints[declared.name]
        is_sequence = get_origin(hint) is Sequence
        kind = get_args(hint)[0] if is_sequence or get_origin(hint) in (Union, UnionType) else hint
        fields.append(
            Field(
                name=declared.name,
                tag=_tag(cls, declared.name, is_sequence),
                kind=kind,
                required=declared.default is dataclasses.MISSING,
                item_tag=_ITEM_TAGS[kind] if is_sequence else None,
            )
        )
    return tuple(fields)


def _tag(cls: type, name: str, is_sequence: bool) -> str:
    if name in _IRREGULAR_NAMES:
        return _IRREGULAR_NAMES[name]
    if name == "surl" and cls in _UPPER_CASE_SURL:
        return "SURL"
    if is_sequence and name not in _UNPREFIXED_SEQUENCES:
        name = f"array_of_{name}"
    first, *others = name.split("_")
    return first + "".join(_INNER_WORDS.get(word) or word.capitalize() for word in others)
