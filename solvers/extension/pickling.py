"""Let a model pickle although its components were built by lambdas and local functions."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.initializer import InitializerBase
from pyomo.gdp import Disjunct

from perishlot.formulations.common.formulation import Model


class _SpentRule:
    """A rule that has built its component. It still works, but stays behind in a pickle."""

    def __init__(self, rule: Callable[..., Any] | None = None) -> None:
        self._rule = rule

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if self._rule is None:
            raise KeyError("a component of an unpickled model has no rule for a new index")
        return self._rule(*arguments, **options)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_SpentRule":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _SpentRule, ()


def retire_rules(model: Model) -> None:
    """Pyomo keeps each component's rule, and pickle takes only functions that it can import."""
    for component in model.component_objects(descend_into=(pyo.Block, Disjunct)):
        _retire(component, list(vars(component)))


def _retire(holder: Any, names: list[str]) -> None:
    for name in names:
        held = getattr(holder, name, None)
        if isinstance(held, FunctionType) and name.startswith("_"):
            setattr(holder, name, _SpentRule(held))
        elif isinstance(held, InitializerBase):
            kinds = type(held).__mro__
            _retire(held, [slot for kind in kinds for slot in vars(kind).get("__slots__", ())])
