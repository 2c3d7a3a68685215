"""The documents of the HRM interface. Sizes are bytes, rates bytes a second, and times seconds."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from srmgw.contract import Size
from srmgw.core.settings import LONGEST_TIME
from srmgw.core.staging.progress import Step
from srmgw.core.staging.service import Backlog, Cached, TapeStatus


class _Document(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class MountQuery(_Document):
    mount: str | None = None
    """May be left out where only one mount has tape."""


class CacheQuery(MountQuery):
    offset: Annotated[int, Field(ge=0, le=10**12)] = 0
    limit: Annotated[int, Field(ge=1, le=100_000)] = 1000


class TapeMounts(_Document):
    mounts: list[TapeStatus]


class Report(_Document):
    unarchived: Backlog
    backend: dict[str, JsonValue]


class CachedFiles(_Document):
    files: list[Cached]
    """Least recently used first."""
    more: bool


class Tuning(_Document):
    """What is left out stays. Null, except for the cache's size, goes back to the configuration file."""

    cache_size: Annotated[Size, Field(gt=0)] | None = None
    clustering: Annotated[int, Field(strict=True)] | None = None
    default_rate: Size | None = None
    transfers: Annotated[int, Field(strict=True)] | None = None


class EstimateRequest(_Document):
    paths: Annotated[list[str], Field(min_length=1)]


class FileEstimate(_Document):
    path: str
    seconds: int | None = None
    """If it alone were asked for. 0 for a file that is online."""
    error: str | None = None


class Estimate(_Document):
    seconds: int
    """Until all of them would be online."""
    files: list[FileEstimate]


class FileType(_Document):
    path: str
    type: Literal["volatile", "durable", "permanent"]
    lifetime: Annotated[int, Field(strict=True, ge=-1, le=LONGEST_TIME)] | None = None
    """Seconds from now; -1 is for ever."""


class Directory(_Document):
    path: str


class FileChange(_Document):
    path: str
    step: Step
    code: str | None
    """The return code of the LBNL interface, where it has one."""
    explanation: str | None


class FileStatus(FileChange):
    size: int | None
    time_to_service: int | None
    time_out: int | None
    """What is left of the pin, or of the time for the upload."""


class RequestStatus(_Document):
    id: str
    kind: str
    phase: str
    files: list[FileStatus]


class Resume(_Document):
    after: Annotated[int, Field(ge=0)] = 0
    """The last event that was received. The header Last-Event-ID overrides it."""
