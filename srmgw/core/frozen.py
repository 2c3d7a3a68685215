"""Dataclasses for the values that every request builds."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[T]) -> type[T]:
    """Frozen for the type checker alone, since a check at run time makes each field several times dearer to set."""
    return dataclass(slots=True, unsafe_hash=True)(cls)
