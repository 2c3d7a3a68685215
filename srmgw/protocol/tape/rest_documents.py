"""The documents of the WLCG Tape REST API, version 1. Times are Unix seconds."""

from datetime import timedelta
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, JsonValue, RootModel
from pydantic.alias_generators import to_camel

FileState = Literal["SUBMITTED", "STARTED", "COMPLETED", "FAILED", "CANCELLED"]
TapeLocality = Literal["DISK", "TAPE", "DISK_AND_TAPE", "LOST", "NONE", "UNAVAILABLE"]


class _Document(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, populate_by_name=True, use_attribute_docstrings=True)


class Endpoint(_Document):
    uri: str
    version: str
    metadata: dict[str, JsonValue]


class Discovery(_Document):
    sitename: str
    description: str
    endpoints: list[Endpoint]


class FileToStage(_Document):
    path: str
    disk_lifetime: Annotated[timedelta, Field(ge=timedelta(0))] | None = None
    """How long the file stays pinned, as ISO 8601 has it: PT1H."""
    targeted_metadata: dict[str, JsonValue] | None = None
    """Accepted, and not used."""


class StageRequest(_Document):
    files: Annotated[list[FileToStage], Field(min_length=1)]


class StageAccepted(_Document):
    request_id: str


class StagedFile(_Document):
    path: str
    state: FileState
    started_at: int | None = None
    finished_at: int | None = None
    error: str | None = None
    explanation: str | None = None
    """Why it is still waiting. An addition to the standard."""


class StageStatus(_Document):
    id: str
    created_at: int
    started_at: int
    completed_at: int | None = None
    files: list[StagedFile]


class Paths(_Document):
    paths: Annotated[list[str], Field(min_length=1)]


class FileLocality(_Document):
    path: str
    locality: TapeLocality | None = None
    error: str | None = None


class ArchiveInfo(RootModel[list[FileLocality]]):
    pass
