"""Mounts cartridges and moves real bytes. A drive and a cartridge each serve one session at a time, in any process."""

import fcntl
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import BinaryIO

from srmgw_hsm_cache import File, Session, SystemDown, TapeCopy, TapeSystem, flush, translated

from srmgw.contract import CHUNK_SIZE, Digester, Lost
from srmgw_hpss_sim.library import Library, Segment
from srmgw_hpss_sim.mechanics import Head
from srmgw_hpss_sim.options import HpssSimOptions

_POLL_SECONDS = 0.02


class Robot(TapeSystem):
    def __init__(self, options: HpssSimOptions) -> None:
        self.options = options
        self.library = Library(options.root)
        self._closing = threading.Event()

    def drives(self) -> int:
        # With none left, one call still has to learn that the system is down.
        return max(1, len(self.working_drives()))

    def session(self) -> Session:
        return _Session(self)

    def remove(self, key: str) -> None:
        self.check_up()
        self.library.forget(key)

    def in_writing_order(self, paths: Sequence[str]) -> Sequence[str]:
        return sorted(paths, key=self.options.family_of)

    def report(self) -> Mapping[str, object]:
        return self.library.report()

    def close(self) -> None:
        self._closing.set()
        self.library.close()

    def working_drives(self) -> list[int]:
        failed = self.library.faults("drive")
        return [number for number in range(self.options.drives) if str(number) not in failed]

    def check_up(self) -> None:
        if self.library.faults("down"):
            raise SystemDown("the simulated tape system is down")

    def wait(self, seconds: float) -> None:
        if self._closing.wait(seconds):
            raise SystemDown("the gateway is stopping")

    def open_locked(self, directory: str, name: str) -> BinaryIO | None:
        """None while another session has it."""
        path = self.options.root / directory / name
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            path.touch()
            flush(path.parent)
        file = path.open("r+b")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            return None
        return file


class _Session(Session):
    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._library = robot.library
        self._options = robot.options
        self._held = ExitStack()
        self._loaded: tuple[int, str, BinaryIO] | None = None

    def store(self, file: File, source: Path, scratch: Path) -> TapeCopy:
        self._robot.check_up()
        segment = self._library.allocate(
            file.id, self._options.family_of(file.path), file.size, self._options.tape_size
        )
        cartridge = self._wind_to(segment, "written")
        with source.open("rb") as cached:
            cartridge.seek(segment.position)
            cartridge.writelines(_chunks(cached, 0, segment.size))
        cartridge.flush()
        os.fsync(cartridge.fileno())
        # A drive reads behind its write head, so this takes no simulated time.
        digester = Digester()
        for chunk in _chunks(cartridge, segment.position, segment.size):
            digester.update(chunk)
        file.check_copy("the tape copy", digester.size, digester.checksums()["adler32"])
        return TapeCopy(file.id, segment.volume, segment.position)

    def fetch(self, file: File, target: Path) -> None:
        segment = self._library.segment(file.key or "")
        cartridge = self._wind_to(segment, "read")
        if file.id in self._library.faults("unreadable"):
            raise Lost(f"the file is unreadable on cartridge {segment.volume}: media error")
        with target.open("wb") as recalled:
            recalled.writelines(_chunks(cartridge, segment.position, segment.size))

    def close(self) -> None:
        self._loaded = None
        with translated():
            self._held.close()

    def _wind_to(self, segment: Segment, direction: str) -> BinaryIO:
        """Takes as long as the whole transfer. If the drive fails meanwhile, another starts again."""
        while True:
            drive, cartridge = self._load(segment.volume)
            motion = self._options.mechanics.transfer(self._library.heads().get(drive, Head()), *segment)
            self._robot.wait(motion.seconds * self._options.time_scale)
            self._robot.check_up()
            if drive in self._robot.working_drives():
                self._library.moved(drive, motion, direction, segment.size)
                return cartridge

    def _load(self, volume: str) -> tuple[int, BinaryIO]:
        while True:
            self._robot.check_up()
            working = self._robot.working_drives()
            if not working:
                raise SystemDown("every drive of the simulated tape system has failed")
            if self._loaded and self._loaded[0] in working and self._loaded[1] == volume:
                return self._loaded[0], self._loaded[2]
            self.close()
            if not self._try_load(volume, working):
                self.close()
                self._robot.wait(_POLL_SECONDS)

    def _try_load(self, volume: str, working: Sequence[int]) -> bool:
        if not (cartridge := self._robot.open_locked("tapes", volume)):
            return False
        self._held.enter_context(cartridge)
        heads = self._library.heads()
        holding = [number for number, head in heads.items() if head.volume == volume]
        empty = [number for number in working if number not in heads]
        for number in filter(working.__contains__, (*holding, *empty, *heads)):
            if drive := self._robot.open_locked("drives", str(number)):
                self._held.enter_context(drive)
                self._loaded = number, volume, cartridge
                return True
        return False


def _chunks(file: BinaryIO, position: int, size: int) -> Iterator[bytes]:
    read, end = partial(os.pread, file.fileno()), position + size
    while position < end and (chunk := read(min(CHUNK_SIZE, end - position), position)):
        position += len(chunk)
        yield chunk
