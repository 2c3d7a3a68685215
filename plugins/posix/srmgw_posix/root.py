"""Opens the root for each call, and tells a missing file system from an empty one."""

import os
import re
from pathlib import Path

from srmgw.contract import Unavailable

_FSTAB = Path("/etc/fstab")


class Root:
    """No descriptor is kept between calls, so the file system can be unmounted and mounted again."""

    def __init__(self, path: Path, mount_point: Path | None) -> None:
        self.path = path
        self._mount_point = mount_point
        self._learns = mount_point is None
        self._checked_device: int | None = None

    def open(self) -> int:
        try:
            descriptor = os.open(self.path, os.O_PATH | os.O_DIRECTORY)
            try:
                self._check_mounted(os.fstat(descriptor).st_dev)
            except BaseException:
                os.close(descriptor)
                raise
        except OSError as error:
            raise Unavailable(f"the root directory is unavailable: {str(error.strerror).lower()}") from error
        return descriptor

    def _check_mounted(self, device: int) -> None:
        if device == self._checked_device:
            return
        real = Path(os.path.realpath(self.path))
        mounted = _mount_points(Path("/proc/self/mounts"))
        expected = {Path(os.path.realpath(self._mount_point))} if self._mount_point else set()
        if self._learns:
            known = expected | mounted | _mount_points(_FSTAB)
            above = [point for point in (real, *real.parents) if point in known]
            expected = set(above[:1])
        for point in expected:
            if point not in mounted and not os.path.ismount(point):
                raise Unavailable("the root directory is unavailable: its file system is not mounted")
            self._mount_point = point
        self._checked_device = device


def _mount_points(table: Path) -> set[Path]:
    """The directories named in a table of fstab's format, but for those mounted only on request."""
    try:
        rows = [line.split() for line in os.fsdecode(table.read_bytes()).splitlines()]
    except OSError:
        return set()
    return {
        Path(re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), row[1]))
        for row in rows
        if len(row) >= 4 and not row[0].startswith("#") and "noauto" not in row[3].split(",")
    }
