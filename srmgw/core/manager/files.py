"""putFile, getFile and copy."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

from srmgw.contract import ALGORITHMS, Acl, Catalog, Property, normalise_checksum
from srmgw.core import access, wishes
from srmgw.core.access import Access
from srmgw.core.downloads import Downloads
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.manager import rights
from srmgw.core.manager.descriptions import PUBLIC_SECTIONS
from srmgw.core.manager.items import Copy, GetFile, Metadata, PutFile, Result, Transfer, flattened
from srmgw.core.manager.names import Names, catalog_of, catalogued, guid_of
from srmgw.core.permissions import Permissions
from srmgw.core.pins import Pins
from srmgw.core.places import Place
from srmgw.core.policy import Overwrite
from srmgw.core.principal import Activity, Principal
from srmgw.core.puts import Puts
from srmgw.core.requests import Requests, Status
from srmgw.core.states import WAITING, Kind, State
from srmgw.core.terms import Terms, Wanted
from srmgw.core.turls import Turls


class Files:
    def __init__(
        self,
        access: Access,
        names: Names,
        permissions: Permissions,
        requests: Requests,
        turls: Turls,
        puts: Puts,
        pins: Pins,
        downloads: Downloads,
    ) -> None:
        self._access = access
        self._names = names
        self._permissions = permissions
        self._requests = requests
        self._turls = turls
        self._puts = puts
        self._pins = pins
        self._downloads = downloads

    def put_file(self, principal: Principal, items: Sequence[PutFile]) -> list[Transfer]:
        """TURLs for uploads. A file appears when its upload has succeeded, with no further call."""
        return self._names.each(items, Transfer, partial(self._put, principal))

    def get_file(self, principal: Principal, items: Sequence[GetFile]) -> list[Transfer]:
        """TURLs for downloads, with each file's size and checksum. A file on tape is pending until it is staged."""
        return self._names.each(items, Transfer, partial(self._get, principal))

    def copy(self, principal: Principal, items: Sequence[Copy]) -> list[Result]:
        """Copy files within or between mounts. The answer comes when the copies are stored."""
        return self._names.each(items, Result, partial(self._copy, principal))

    def _put(self, principal: Principal, item: PutFile) -> Transfer:
        if item.token:
            status = self._requests.status(principal, item.token, Kind.PUT)
            if not item.abort:
                return self._transfer(status)
            self._requests.abort(principal, item.token)
            return Transfer()
        if item.abort:
            raise Refusal(Reason.INVALID_REQUEST, "abort needs the token of the put")
        place = self._names.place(principal, item.name)
        access.check_create(principal, place, Activity.UPLOAD)
        properties, acl_change = _wanted(place, item.metadata)
        extra: dict[str, Any] = {wishes.MANAGED: True, wishes.CHECKSUMS: _checksums(item.checksum)}
        extra[wishes.PROPERTIES] = properties
        if item.reput:
            place.stored_file()
            self._access.check_parent(place)
            if acl_change:
                raise Refusal(Reason.INVALID_REQUEST, "a file that is put again keeps its ACL; modify changes it")
            if guid := guid_of(place):
                self._names.check_other_names(principal, place, guid)
                extra[wishes.GUID] = guid
        overwrite = Overwrite.ALWAYS if item.reput else Overwrite.NEVER
        terms = Terms(protocols=tuple(item.protocols), pin_lifetime=item.lifetime, overwrite=overwrite, extra=extra)
        status = self._puts.prepare(principal, [Wanted(place.path, size=item.size)], terms)
        transfer = self._transfer(status)
        if acl_change:
            try:
                self._permissions.change(principal, place.path, acl_change)
            except Refusal:
                attempt(self._requests.abort, principal, status.request.token)
                raise
        return transfer

    def _get(self, principal: Principal, item: GetFile) -> Transfer:
        place = self._names.place(principal, item.name)
        if item.token:
            status = self._requests.status(principal, item.token, Kind.GET)
            if status.files[0].path != place.path:
                raise Refusal(Reason.INVALID_REQUEST, "the token is that of a request for another file")
        else:
            extra = {wishes.MANAGED: True, wishes.ONE_TIME: item.one_time}
            terms = Terms(protocols=tuple(item.protocols), pin_lifetime=item.lifetime, extra=extra)
            status = self._pins.prepare(Kind.GET, principal, [Wanted(place.path)], terms)
        transfer = self._transfer(status)
        transfer.size = status.files[0].size
        if adler32 := place.checksums.get("adler32"):
            transfer.checksum = f"adler32:{adler32}"
        return transfer

    def _transfer(self, status: Status) -> Transfer:
        request, row = status.request, status.files[0]
        if request.reason is not None:
            raise Refusal(request.reason, request.message or request.reason)
        if row.state in WAITING:
            return Transfer(status="pending", token=request.token)
        if turl := self._turls.url(row):
            return Transfer(turl=turl, protocol=row.protocol, token=request.token)
        if row.state is State.DONE:
            return Transfer(token=request.token)
        raise row.refusal if row.reason else Refusal(Reason.FAILED, f"the request's file is {row.state}")

    def _copy(self, principal: Principal, item: Copy) -> None:
        source = self._downloads.open(principal, self._names.path(principal, item.source))
        target = self._names.place(principal, item.target)
        mount = access.check_create(principal, target, Activity.UPLOAD)
        properties, acl_change = _wanted(target, item.metadata)
        if isinstance(mount.backend, Catalog):
            given = {one[:2] for one in properties}
            own = [one for one in catalogued(source.place) if one.section not in PUBLIC_SECTIONS]
            properties += [one for one in own if one[:2] not in given]
        info, terms = source.info, Terms(extra={wishes.PROPERTIES: properties})
        with closing(source.read()) as chunks, self._puts.opening(principal, target.path, info.size, terms) as put:
            if acl_change:
                self._permissions.change(principal, target.path, acl_change)
            put.receive(chunks, info.size, info.checksums)
            put.commit()


def _wanted(place: Place, metadata: Metadata) -> tuple[list[Property], rights.RightsChange | None]:
    """A new file's properties and ACL, checked before anything is changed."""
    given = flattened(metadata)
    properties = [one for one in given if one.section != rights.SECTION]
    if properties:
        mount = place.mounted()
        mount.calls.run(partial(catalog_of(mount, "metadata beyond the ACL").check_properties, properties))
    change = rights.RightsChange(changes=rights.as_changes([one for one in given if one.section == rights.SECTION]))
    change.applied(Acl())
    return properties, change if change.changes else None


def _checksums(text: str | None) -> dict[str, str]:
    if text is None:
        return {}
    algorithm, _, value = text.lower().partition(":")
    if algorithm not in ALGORITHMS:
        raise Refusal(Reason.INVALID_REQUEST, f"a checksum is ALGORITHM:HEX, with one of {', '.join(ALGORITHMS)}")
    try:
        return {algorithm: normalise_checksum(algorithm, value)}
    except ValueError as error:
        raise Refusal(Reason.INVALID_REQUEST, str(error)) from None
