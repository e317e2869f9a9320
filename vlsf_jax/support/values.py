"""Objects that compare by their settings, so that equal ones share compiled programs."""

from typing import Any


class ByValue:
    _identity: Any  # anything hashable that tells it from every other kind and setting

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByValue) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)
