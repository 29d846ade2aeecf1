"""Values under names of the user's own, as a field of an immutable record."""

from typing import Any, NoReturn


class NamedValues(dict[str, Any]):
    """A dict that cannot be changed, and so can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("an instance cannot be changed; with_values gives a changed copy")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse


def frozen(values: dict[str, Any] | None) -> NamedValues | None:
    """No values are the same as no table of them."""
    return NamedValues(values) if values else None
