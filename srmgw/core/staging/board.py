"""What all workers know of one mount's tape system: an admin's changes, and the leading node's latest news."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from srmgw.core.controls import Controls
from srmgw.core.mounts import Mount
from srmgw.core.settings import TapeTuning
from srmgw.core.staging.rates import Rates


@dataclass(frozen=True, slots=True)
class News:
    down: str | None = None
    retry_at: float | None = None
    archiving: int = 0
    ready_at: Mapping[str, float] = field(default_factory=dict)
    """When each volume will have been read."""


class Board:
    def __init__(self, controls: Controls, mount: Mount) -> None:
        self._controls = controls
        self._mount = mount

    @property
    def tuning(self) -> TapeTuning:
        changes = {name: self._get(name) for name in TapeTuning.model_fields}
        return self._mount.settings.tape.model_copy(update={k: v for k, v in changes.items() if v is not None})

    def tune(self, name: str, value: int | None) -> None:
        """None goes back to the settings."""
        self._set(name, value)

    def transfers_allowed(self, drives: int) -> int:
        limit = self.tuning.transfers
        return drives if limit is None else min(drives, limit)

    @property
    def rates(self) -> Rates:
        """A new default rate starts the measuring afresh."""
        default, measured = self.tuning.default_rate, self._get("rates")
        return Rates(**measured["rates"]) if measured and measured["default"] == default else Rates(default)

    def post_rates(self, rates: Rates, default: int) -> None:
        self._set("rates", {"default": default, "rates": asdict(rates)})

    @property
    def news(self) -> News:
        return News(**(self._get("news") or {}))

    def post_news(self, news: News) -> None:
        if news != self.news:
            self._set("news", asdict(news))

    def _get(self, name: str) -> Any:
        return self._controls.get(f"tape-{name}:{self._mount.path}")

    def _set(self, name: str, value: object) -> None:
        self._controls.set(f"tape-{name}:{self._mount.path}", value)
