"""The commands that use the data channel: downloads, uploads and listings."""

import re
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import chain, islice

from srmgw.core import paths
from srmgw.core.downloads import Download
from srmgw.core.errors import Reason, Refusal
from srmgw.core.places import Info
from srmgw.core.policy import Overwrite
from srmgw.core.terms import Terms
from srmgw.protocol.gridftp import arguments, facts, modes
from srmgw.protocol.gridftp.arguments import Span
from srmgw.protocol.gridftp.errors import FtpError
from srmgw.protocol.gridftp.namespace import describe, open_download
from srmgw.protocol.gridftp.session import Reply, Session, ticket_in

Block = tuple[int, bytes]

_SETTLE_SECONDS = 0.1
_ONLY_WHOLE = "Operation not supported: a file is stored whole or not at all; send it from its start"


def retrieve(session: Session, argument: str) -> Reply:
    return _download(session, argument, 0, None)


def retrieve_part(session: Session, argument: str) -> Reply:
    module, offset, length, where = arguments.split_words(argument, "P OFFSET LENGTH PATH")
    if module.upper() != "P":
        raise FtpError(504, "Operation not supported: the only module is P")
    return _download(session, where, arguments.parse_number(offset), arguments.parse_length(length))


def store(session: Session, argument: str) -> Reply:
    path, announced = session.path(argument), session.announced
    _check_binary(session)
    if any(span.start < span.end for span in announced.had):
        raise FtpError(554, _ONLY_WHOLE)
    puts, size, checksums = session.gateway.puts, announced.size, announced.checksums
    ticket = ticket_in(path)
    # A TURL's file appears only when the client says that its put is done.
    proven = bool(ticket or session.data.blocks or size or checksums)
    with closing(_uploaded_chunks(session, proven)) as chunks:
        if ticket:
            received = puts.receive(ticket, chunks, size, checksums)
        else:
            received = puts.store(session.principal(), path, chunks, size, checksums, Terms(overwrite=Overwrite.ALWAYS))
    return _complete(received.size)


def store_part(session: Session, argument: str) -> Reply:
    module, offset, where = arguments.split_words(argument, "A OFFSET PATH")
    if module.upper() != "A" or arguments.parse_number(offset):
        raise FtpError(504, _ONLY_WHOLE)
    return store(session, where)


def append(session: Session, argument: str) -> Reply:
    raise FtpError(502, _ONLY_WHOLE)


def list_facts(session: Session, argument: str) -> Reply:
    return _list(session, argument, partial(facts.fact_line, wanted=session.facts), files_too=False)


def list_long(session: Session, argument: str) -> Reply:
    return _list(session, _without_flags(argument), facts.long_line)


def list_names(session: Session, argument: str) -> Reply:
    return _list(session, _without_flags(argument), lambda info, name: name)


def _download(session: Session, where: str, offset: int, length: int | None) -> Reply:
    _check_binary(session)
    download = open_download(session, session.path(where))
    rest, had = max(0, download.info.size - offset), session.announced.had
    size = rest if length is None else min(length, rest)
    if not session.data.blocks and (len(had) > 1 or any(span.start or span.end > size for span in had)):
        raise FtpError(554, "in stream mode a restart marker is one offset within the file")
    with closing(_blocks_of(download, offset, arguments.missing_spans(had, size))) as blocks:
        return _send(session, blocks)


def _blocks_of(download: Download, base: int, spans: Iterable[Span]) -> Generator[Block, None, None]:
    """Offsets on the wire count from the start of the part that was asked for."""
    for position, end in spans:
        with closing(download.read(base + position, end - position)) as chunks:
            for chunk in filter(None, chunks):
                yield position, chunk
                position += len(chunk)


def _send(session: Session, blocks: Iterator[Block]) -> Reply:
    # Whatever refuses the first block does so before the client is told that data is coming.
    first = list(islice(blocks, 1))
    size = 0

    def counted() -> Iterator[Block]:
        nonlocal size
        for block in chain(first, blocks):
            size += len(block[1])
            yield block

    session.data.send(counted())
    return _complete(size)


def _uploaded_chunks(session: Session, proven: bool) -> Generator[bytes, None, None]:
    yield from session.data.receive(session.door.spool)
    # A client that dies or gives up ends a stream just as one that has finished. Only its control connection differs.
    session.control.linger(0 if proven else _SETTLE_SECONDS)


def _list(session: Session, where: str, line: Callable[[Info, str], str], *, files_too: bool = True) -> Reply:
    path = session.path(where or ".")
    info = describe(session, path)
    if info.is_dir:
        children = session.gateway.listings.children(session.principal(), path)
        lines: Iterable[str] = (line(child, paths.name(child.path)) for child in children)
    elif files_too:
        lines = [line(info, paths.name(path))]
    else:
        raise Refusal(Reason.NOT_A_DIRECTORY, f"{path} is a file")
    return _send(session, _placed(modes.gathered(paths.speakable(one).encode() + b"\r\n" for one in lines)))


def _placed(chunks: Iterable[bytes]) -> Iterator[Block]:
    position = 0
    for chunk in chunks:
        yield position, chunk
        position += len(chunk)


def _without_flags(argument: str) -> str:
    return re.sub(r"^-[A-Za-z]+( |$)", "", argument)


def _check_binary(session: Session) -> None:
    if session.text_type:
        raise FtpError(504, "Operation not supported: files are never converted; send TYPE I")


def _complete(size: int) -> Reply:
    return Reply(226, f"Transfer complete: {size} bytes.")
