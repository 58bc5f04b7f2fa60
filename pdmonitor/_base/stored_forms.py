"""How a private class is laid out in a file, stated apart from the class itself.

The keys and positions in a file never change. So an attribute can be renamed or moved
without harm to stored files: only the right-hand side of its form changes with it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

_Object = TypeVar("_Object")


@dataclass(frozen=True)
class _Form(Generic[_Object]):
    """A class, and the forms of those attributes that hold other stored classes."""

    kind: Callable[..., _Object]
    nested: Mapping[str, "ByKey[Any] | ByPosition[Any]"] = field(
        default_factory=dict, kw_only=True
    )

    def _stored_value(self, source: _Object, attribute: str) -> Any:
        value = getattr(source, attribute)
        if attribute in self.nested:
            return self.nested[attribute].write(value)
        return value

    def _built(self, values: dict[str, Any]) -> _Object:
        for attribute, form in self.nested.items():
            if values.get(attribute) is not None:
                values[attribute] = form.read(values[attribute])
        return self.kind(**values)


@dataclass(frozen=True)
class ByKey(_Form[_Object]):
    """The form of a class that is stored as a dict.

    ``attributes`` maps each stored key to the attribute that holds its value.
    """

    attributes: Mapping[str, str]

    def write(self, source: _Object | None) -> dict[str, Any] | None:
        """Return the dict to store for an object, or None for None."""
        if source is None:
            return None
        return {
            key: self._stored_value(source, attribute)
            for key, attribute in self.attributes.items()
        }

    def read(self, stored: Mapping[str, Any]) -> _Object:
        """Rebuild an object. A key that an older file lacks gets its default."""
        values = {self.attributes[key]: value for key, value in stored.items()}
        return self._built(values)


@dataclass(frozen=True)
class ByPosition(_Form[_Object]):
    """The form of a class that is stored as a tuple.

    ``attributes`` names the attribute that belongs at each position.
    """

    attributes: Sequence[str]

    def write(self, source: _Object | None) -> tuple[Any, ...] | None:
        """Return the tuple to store for an object, or None for None."""
        if source is None:
            return None
        return tuple(self._stored_value(source, name) for name in self.attributes)

    def read(self, stored: Sequence[Any]) -> _Object:
        """Rebuild an object. A last value that an older file lacks gets its default."""
        attributes = self.attributes[: len(stored)]
        return self._built(dict(zip(attributes, stored, strict=True)))
