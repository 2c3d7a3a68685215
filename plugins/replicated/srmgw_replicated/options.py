"""The settings of a replicated mount."""

from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints, model_validator

from srmgw.contract import Options, Size

ElementName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
_Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class ElementOptions(Options):
    backend: str
    """Any backend that keeps its files on disk."""
    options: dict[str, Any] = Field(default_factory=dict, repr=False)


class ReplicatedOptions(Options):
    elements: Annotated[dict[ElementName, ElementOptions], Field(min_length=1)]
    """The storage that holds the replicas: a name for each `{backend, options}`."""
    replicas: Annotated[int, Field(ge=1)] = 2
    """How many replicas a file needs, unless it or its collection says otherwise."""
    write_replicas: Annotated[int, Field(ge=1)] | None = None
    """How many must be durable before a put succeeds. By default 2, or 1 if `replicas` is 1."""
    heartbeat_seconds: _Seconds = 20
    """How often each element is asked whether it is there, and how full."""
    missed_heartbeats: Annotated[int, Field(ge=1)] = 3
    """After this many in a row an element is offline, and its replicas are made anew elsewhere."""
    scrub_seconds: _Seconds = 14 * 86400
    """Each replica is read and verified once in this time, as far as `scrub_rate` allows."""
    scrub_rate: Annotated[Size, Field(gt=0)] = 50_000_000
    """The most bytes a second that the scrub reads from each element."""
    element_timeout: _Seconds = 10
    """Seconds of silence after which another element is tried. At most a third of the mount's timeout is used."""
    catalog: Annotated[str, StringConstraints(pattern=r"^[^\x00-\x1f]{1,255}$")] | None = None
    """The catalog's name in the database and on the elements. By default the mount's path."""

    @model_validator(mode="after")
    def _enough_elements(self) -> Self:
        if self.replicas > len(self.elements):
            raise ValueError(f"replicas is {self.replicas}, which needs as many elements, not {len(self.elements)}")
        if (self.write_replicas or 1) > len(self.elements):
            raise ValueError(f"write_replicas is {self.write_replicas}, and there are {len(self.elements)} elements")
        return self

    def durable_of(self, needed: int) -> int:
        """How many replicas a put waits for."""
        return min(needed, self.write_replicas or min(2, self.replicas))
