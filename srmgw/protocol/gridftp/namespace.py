"""The commands that describe and change the namespace, with no data connection."""

import re
import time
from contextlib import closing

from srmgw.contract import Acl, Digester
from srmgw.core import paths
from srmgw.core.downloads import Download
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.permissions import AclChange
from srmgw.core.places import Info
from srmgw.core.turls import TURL_PREFIX
from srmgw.protocol.gridftp import arguments, facts
from srmgw.protocol.gridftp.errors import FtpError
from srmgw.protocol.gridftp.parameters import algorithm_named
from srmgw.protocol.gridftp.session import Reply, Session, ticket_in

_DONE = Reply(250, "OK.")


def describe(session: Session, path: str) -> Info:
    if ticket := ticket_in(path):
        return _uploaded(session, ticket) or session.gateway.downloads.open_turl(ticket).info
    if path != "/" and paths.is_within(TURL_PREFIX, path):
        # Clients look for a TURL's parent before they write to it.
        return Info(path, True, 0, 0, 0, Acl(owner_mode=1, other_mode=1))
    return session.gateway.listings.stat(session.principal(), path)


def open_download(session: Session, path: str) -> Download:
    downloads = session.gateway.downloads
    return downloads.open_turl(ticket) if (ticket := ticket_in(path)) else downloads.open(session.principal(), path)


def size(session: Session, argument: str) -> Reply:
    info = describe(session, session.path(argument))
    if info.is_dir:
        raise Refusal(Reason.IS_A_DIRECTORY, f"{info.path} has no size")
    return Reply(213, str(info.size))


def modified(session: Session, argument: str) -> Reply:
    return Reply(213, facts.timestamp(describe(session, session.path(argument)).modified_at))


def facts_of(session: Session, argument: str) -> Reply:
    path = session.path(argument or ".")
    return Reply(250, "Status follows", (facts.fact_line(describe(session, path), path, session.facts),))


def status(session: Session, argument: str) -> Reply:
    if not argument:
        return Reply(211, f"Logged in as {session.user}; nothing is being transferred.")
    path = session.path(argument)
    return Reply(213, "Status follows", (facts.long_line(describe(session, path), path),))


def checksum(session: Session, argument: str) -> Reply:
    name, start, count, where = arguments.split_words(argument, "ALGORITHM OFFSET LENGTH PATH")
    algorithm, path = algorithm_named(name), session.path(where)
    offset, length = arguments.parse_number(start), arguments.parse_length(count)
    if offset or (length is not None and length < describe(session, path).size):
        digester = Digester([algorithm])
        with closing(open_download(session, path).read(offset, length)) as chunks:
            for chunk in chunks:
                digester.update(chunk)
                session.control.linger(0)
        return Reply(213, digester.checksums()[algorithm])
    ticket = ticket_in(path)
    if ticket is None:
        return Reply(213, session.gateway.downloads.checksum_of(session.principal(), path, algorithm))
    uploaded = _uploaded(session, ticket)
    if uploaded is None:
        return Reply(213, open_download(session, path).checksum(algorithm))
    if algorithm not in uploaded.checksums:
        raise Refusal(Reason.NOT_SUPPORTED, f"until its put is done the file has {', '.join(uploaded.checksums)} only")
    return Reply(213, uploaded.checksums[algorithm])


def working_directory(session: Session, argument: str) -> Reply:
    return Reply(257, f"{_quoted(session.directory)} is the current directory.")


def change_directory(session: Session, argument: str) -> Reply:
    path = paths.parent(session.directory) if argument == ".." else session.path(argument)
    if not session.gateway.listings.stat(session.principal(), path).is_dir:
        raise Refusal(Reason.NOT_A_DIRECTORY, f"{path} is a file")
    session.directory = path
    return _DONE


def go_up(session: Session, argument: str) -> Reply:
    return change_directory(session, "..")


def make_directory(session: Session, argument: str) -> Reply:
    path = session.path(argument)
    session.gateway.namespace.mkdir(session.principal(), path)
    return Reply(257, f"{_quoted(path)} was created.")


def remove_directory(session: Session, argument: str) -> Reply:
    session.gateway.removals.remove_directory(session.principal(), session.path(argument))
    return _DONE


def remove_file(session: Session, argument: str) -> Reply:
    path = session.path(argument)
    if ticket_in(path):
        raise Refusal(Reason.DENIED, "a TURL deletes nothing; abort its request, or remove the SURL")
    unwrap(session.gateway.removals.remove_files(session.principal(), [path])[0])
    return _DONE


def rename_from(session: Session, argument: str) -> Reply:
    # Kept even if refused: Globus sends RNTO regardless, and reports only the answer to that.
    session.renaming = argument
    session.gateway.listings.stat(session.principal(), session.path(argument))
    return Reply(350, "Send RNTO.")


def rename_to(session: Session, argument: str) -> Reply:
    if session.renaming is None:
        raise FtpError(503, "RNTO comes right after RNFR")
    source, target = session.path(session.renaming), session.path(argument)
    session.gateway.namespace.move(session.principal(), source, target, into_directory=False)
    return _DONE


def change_mode(session: Session, argument: str) -> Reply:
    digits, where = arguments.split_words(argument, "MODE PATH")
    if not re.fullmatch("0*[0-7]{1,3}", digits):
        raise FtpError(501, "a mode is up to three octal digits")
    mode, principal = int(digits, 8), session.principal()
    info = session.gateway.listings.stat(principal, session.path(where))
    groups = {info.acl.group: mode >> 3 & 7} if info.acl.group else {}
    session.gateway.permissions.change(principal, info.path, AclChange(mode >> 6, mode & 7, groups=groups))
    return Reply(200, "OK.")


def _uploaded(session: Session, ticket: str) -> Info | None:
    """What has arrived at a put's TURL, which clients check before they finish. None if it is no such TURL."""
    received = attempt(session.gateway.puts.received, ticket)
    if isinstance(received, Refusal):
        if received.reason is not Reason.DENIED:
            raise received
        return None
    if received is None:
        raise Refusal(Reason.NOT_FOUND, "nothing has been uploaded to this TURL")
    now, acl = time.time(), Acl(owner_mode=6, other_mode=0)
    return Info(TURL_PREFIX + ticket, False, received.size, now, now, acl, checksums=received.checksums)


def _quoted(path: str) -> str:
    return '"' + path.replace('"', '""') + '"'
