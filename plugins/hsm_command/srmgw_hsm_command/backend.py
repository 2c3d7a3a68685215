"""A disk cache in front of any tape system that the site can drive with commands."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from srmgw_hsm_cache import CacheBackend, File, Session, TapeCopy, TapeSystem, adler32_of

from srmgw.contract import Context, Lost, StorageError, normalise_checksum
from srmgw_hsm_command.commands import Commands
from srmgw_hsm_command.options import HsmCommandOptions

_LOCATES_AT_ONCE = 8


class HsmCommandBackend(CacheBackend[HsmCommandOptions]):
    """Real tape, through the site's own commands for archive, recall, remove and locate."""

    Options = HsmCommandOptions

    def __init__(self, options: HsmCommandOptions, context: Context) -> None:
        super().__init__(options, context, _CommandTape(options, context.timeout))


class _CommandTape(TapeSystem):
    def __init__(self, options: HsmCommandOptions, patience: float) -> None:
        self._options = options
        self._patience = patience
        self._commands = Commands(options)

    def drives(self) -> int:
        return self._options.drives

    def session(self) -> Session:
        return _CommandSession(self._options, self._commands)

    def remove(self, key: str) -> None:
        with suppress(Lost):
            self._commands.run("remove", {"key": key}, self._options.command_timeout)

    def relocate(self, files: Sequence[File]) -> Mapping[str, TapeCopy]:
        """As many as time allows. An old position costs only a mount, so a failure here fails no file."""
        stale = [file for file in files if time.time() - file.located_at >= self._options.relocate_seconds]
        give_up = time.monotonic() + self._patience / 2
        found: dict[str, TapeCopy] = {}

        def ask(file: File) -> None:
            if (left := give_up - time.monotonic()) > 0:
                with suppress(StorageError):
                    facts = self._commands.run("locate", _values(file), min(left, self._options.command_timeout))
                    found[file.id] = _tape_copy(file, facts)

        if stale and self._options.locate:
            with ThreadPoolExecutor(_LOCATES_AT_ONCE, "locate") as pool:
                list(pool.map(ask, stale))
        return found

    def close(self) -> None:
        self._commands.close()


class _CommandSession(Session):
    def __init__(self, options: HsmCommandOptions, commands: Commands) -> None:
        self._options = options
        self._commands = commands

    def store(self, file: File, source: Path, scratch: Path) -> TapeCopy:
        facts = self._commands.run("archive", _values(file, source), self._options.transfer_timeout)
        if self._options.locate:
            facts |= self._commands.run("locate", _values(file), self._options.command_timeout)
        if "adler32" in facts and self._options.verify == "auto":
            file.check_copy("the tape copy", _number(facts, "size", file.size), _adler32(facts["adler32"]))
        else:
            self.fetch(file, scratch / "data")
            file.check_copy("the tape copy", *adler32_of(scratch / "data"))
        return _tape_copy(file, facts)

    def fetch(self, file: File, target: Path) -> None:
        self._commands.run("recall", _values(file, target), self._options.transfer_timeout)
        if target.is_symlink() or not target.is_file():
            raise StorageError("the recall command succeeded, but wrote no regular file")


def _values(file: File, local: Path | None = None) -> dict[str, str]:
    # Programs such as hsi parse their arguments again, so a name that a user chose is passed only in encoded form.
    values = {"key": file.key or "", "path": quote(file.path), "size": str(file.size), "adler32": file.adler32 or ""}
    return values | ({"file": str(local.absolute())} if local else {})


def _tape_copy(file: File, facts: Mapping[str, str]) -> TapeCopy:
    return TapeCopy(file.key or "", facts.get("volume", ""), _number(facts, "position", 0))


def _number(facts: Mapping[str, str], name: str, default: int) -> int:
    text = facts.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) <= 18):
        raise StorageError(f"the command printed {name}={text[:50]!r}, which is not a whole number")
    return int(text)


def _adler32(text: str) -> str:
    try:
        return normalise_checksum("adler32", text)
    except ValueError as error:
        raise StorageError(f"the command printed adler32={text[:50]!r}: {error}") from None
