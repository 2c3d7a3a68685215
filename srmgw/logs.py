"""The gateway's log: one line for each record, on standard error."""

import logging
import sys
import time
from functools import lru_cache
from typing import cast

from twisted.logger import ILogObserver, STDLibLogObserver, globalLogBeginner

from srmgw.core import paths


@lru_cache(1)
def _moment(second: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(second))


class _OneLine(logging.Formatter):
    """Nothing that a client sends can start a line of its own."""

    def formatTime(self, record: logging.LogRecord, datefmt: str | None = None) -> str:
        return _moment(int(record.created))

    def formatMessage(self, record: logging.LogRecord) -> str:
        return paths.speakable(super().formatMessage(record))

    def format(self, record: logging.LogRecord) -> str:
        return super().format(record).replace("\n", "\n    ")


def start_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s"))
    # Libraries stay at warnings, since their debug output holds credentials.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("srmgw").setLevel(level.upper())
    for name in list(sys.modules):
        if name.startswith("srmgw_"):
            logging.getLogger(name).setLevel(level.upper())
    globalLogBeginner.beginLoggingTo([cast("ILogObserver", STDLibLogObserver())], redirectStandardIO=False)
