"""srmCopy and its status call."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from srmgw.core.copies import Far, Pair
from srmgw.core.errors import Refusal, attempt
from srmgw.core.ledger import FileRow
from srmgw.core.remote_copies import REQUIRE_CHECKSUM
from srmgw.core.requests import NOT_IN_REQUEST, Status, new_row
from srmgw.core.states import Kind
from srmgw.core.terms import Terms, Wanted
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm import surl
from srmgw.protocol.srm import types as t
from srmgw.protocol.srm.handlers import values
from srmgw.protocol.srm.handlers.caller import Caller, handler, required
from srmgw.protocol.srm.handlers.progress import file_life_left, file_status, overall
from srmgw.remote import FarAccess

_HEADER = "header-"


@handler
def copy(caller: Caller, request: m.CopyRequest) -> m.CopyResponse:
    extra = {
        one.key: one.value or "" for one in (*request.source_storage_system_info, *request.target_storage_system_info)
    }
    headers = {key.removeprefix(_HEADER): value for key, value in extra.items() if key.startswith(_HEADER)}
    terms = Terms(
        description=request.user_request_description,
        total_time=request.desired_total_request_time,
        space_token=request.target_space_token,
        policy=values.optional_policy(request.target_file_retention_policy_info),
        overwrite=values.overwrite(request.overwrite_option),
        storage_type=values.storage_type(request.target_file_storage_type),
        file_lifetime=request.desired_target_surl_lifetime,
        extra={REQUIRE_CHECKSUM: True} if extra.get("verified", "").lower() == "true" else {},
    )
    pairs = [
        Pair(
            replace(_end(caller, one.source_surl), levels=values.levels(one.dir_option)), _end(caller, one.target_surl)
        )
        for one in required(request.file_requests, "arrayOfFileRequests")
    ]
    far = FarAccess(proxy=caller.delegated, headers=headers)
    found = caller.gateway.copies.submit(caller.principal, pairs, terms, far)
    return m.CopyResponse(request_token=found.request.token, **_answer(caller, found, found.files))


@handler
def status_of_copy(caller: Caller, request: m.StatusOfCopyRequestRequest) -> m.StatusOfCopyRequestResponse:
    found = caller.gateway.requests.status(caller.principal, request.request_token, Kind.COPY)
    sources, targets = _by_name(caller, request.source_surls), _by_name(caller, request.target_surls)
    rows = [
        row._replace(
            source_label=sources.get(row.source or "", row.source_label), label=targets.get(row.asked, row.label)
        )
        for row in found.files
        if (not sources or row.source in sources) and (not targets or row.asked in targets)
    ]
    absent = new_row(found.request, Wanted(None)).failed(NOT_IN_REQUEST.refusal(), 0)
    for name in targets.keys() - {row.asked for row in rows}:
        rows.append(absent._replace(label=targets[name], source_label=targets[name]))
    for name in () if targets else sources.keys() - {row.source for row in rows}:
        rows.append(absent._replace(label=sources[name], source_label=sources[name]))
    return m.StatusOfCopyRequestResponse(**_answer(caller, found, rows))


def names_in_copy(caller: Caller, texts: Sequence[str]) -> list[str | Refusal]:
    """What a copy request calls each of these ends."""
    caller.gateway.site.check_count(len(texts))
    ends = (_end(caller, text) for text in texts)
    return [caller.gateway.copies.name_of(end.url) if isinstance(end, Far) else end.path or "" for end in ends]


def _end(caller: Caller, text: str) -> Wanted | Far:
    if not text.lower().startswith(("srm:", "/")):
        return Far(text, text)
    parsed = attempt(surl.parse, text, caller.dialect)
    if isinstance(parsed, Refusal):
        return Wanted(parsed, text)
    if caller.endpoint.holds(parsed):
        return Wanted(parsed.path, text)
    # The far server gets the name percent-encoded, however this client spelt it.
    return Far(surl.stem(text, caller.dialect) + quote(parsed.path), text)


def _by_name(caller: Caller, texts: Sequence[str]) -> dict[str, str]:
    names = names_in_copy(caller, texts)
    return {name if isinstance(name, str) else text: text for name, text in zip(names, texts, strict=True)}


def _answer(caller: Caller, found: Status, rows: Sequence[FileRow]) -> dict[str, Any]:
    statuses = [
        t.CopyRequestFileStatus(
            source_surl=caller.surl(row.source_label, row.source),
            target_surl=caller.surl(row.label, row.asked),
            status=file_status(caller, found, row),
            file_size=row.size,
            estimated_wait_time=found.waits.get(row.id),
            remaining_file_lifetime=file_life_left(found, row),
        )
        for row in rows
    ]
    return {"file_statuses": statuses, **overall(caller, found)}
