"""Files as lines of a listing: the facts of RFC 3659, and the format of `ls -l`."""

import re
import stat
import time
from collections.abc import Collection

from srmgw.core import acl
from srmgw.core.places import Info

FACTS = ("Type", "Size", "Modify", "UNIX.mode", "UNIX.owner", "UNIX.group")

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_HALF_A_YEAR = 182 * 86400


def timestamp(seconds: float) -> str:
    return time.strftime("%Y%m%d%H%M%S", time.gmtime(seconds))


def fact_line(info: Info, name: str, wanted: Collection[str] = FACTS) -> str:
    values = (
        "dir" if info.is_dir else "file",
        info.size,
        timestamp(info.modified_at),
        f"{acl.unix_mode(info.acl):04o}",
        _word(info.acl.owner),
        _word(info.acl.group),
    )
    facts = "".join(f"{fact}={value};" for fact, value in zip(FACTS, values, strict=True) if fact in wanted)
    return f"{facts} {name}"


def long_line(info: Info, name: str) -> str:
    when = time.gmtime(info.modified_at)
    recent = abs(time.time() - info.modified_at) < _HALF_A_YEAR
    date = f"{_MONTHS[when.tm_mon - 1]} {when.tm_mday:2} {time.strftime('%H:%M' if recent else ' %Y', when)}"
    mode = stat.filemode(acl.unix_mode(info.acl) | (stat.S_IFDIR if info.is_dir else stat.S_IFREG))
    return f"{mode}   1 {_word(info.acl.owner):8} {_word(info.acl.group):8} {info.size:12} {date} {name}"


def _word(name: str | None) -> str:
    return re.sub(r"[\s;=]", "_", name or "nobody")
