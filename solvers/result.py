"""The answer of a solve or an evaluation, in Python and in JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any, Literal, Self, get_args

from perishlot.base.answer import Answer
from perishlot.base.errors import InputError
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.formulations.common.limits import LimitCheck
from perishlot.formulations.registry import formulation_of, instance_from

RESULT_FORMAT = 1

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


@dataclass(frozen=True, kw_only=True)
class Result(Answer):
    """A policy with its exact objective, or the reason that there is none."""

    format: int = RESULT_FORMAT
    model: str
    method: str
    status: Status
    """`optimal`: a valid global bound is within the gap. `feasible`: every limit is met, with no
    proof. `infeasible`: proven that no policy exists. `unknown`: no feasible policy was found."""
    sense: Literal["minimise", "maximise"] = "minimise"
    objective: float | None = None
    """From the exact evaluator, plus whatever an extension adds; never a solver's figure."""
    bound: float | None = None
    gap: float | None = None
    claimed_objective: float | None = None
    """The method's own figure, where it rests on an approximation."""
    policy: Policy | None = None
    quantities: Mapping[str, Any] = field(default_factory=dict)
    """By name. One that belongs to each buyer or product is a list in the instance's order."""
    costs: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By party and kind, per time unit. Revenue is a negative cost."""
    limits: Sequence[LimitCheck] = ()
    variables: Mapping[str, float] = field(default_factory=dict)
    """The values of the variables that an extension added."""
    seconds: float = 0.0
    solver: str | None = None
    """The method that did the work; for `auto`, the one that it chose."""
    solver_status: str | None = None
    solver_version: str | None = None
    interrupted: bool = False
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    instance: Instance

    @property
    def feasible(self) -> bool:
        """Whether the policy meets every limit, proven optimal or not."""
        return self.status in ("optimal", "feasible")

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with infinity spelt "inf"."""
        data = {each.name: getattr(self, each.name) for each in fields(self)}
        data["policy"] = None if self.policy is None else dict(self.policy)
        data["limits"] = [check._asdict() for check in self.limits]
        data["instance"] = self.instance.to_dict()
        plain: dict[str, Any] = to_plain(data)
        return plain

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def __repr__(self) -> str:
        return f"<Result of {self.method}: {self.status}, objective {self.objective}>"

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The result that `to_dict` gave. Studies that were saved along with it are left."""
        version = data.get("format")
        if isinstance(version, int) and version > RESULT_FORMAT:
            raise InputError(
                f"format: this result is of format {version}, and this perishlot reads up to "
                f"format {RESULT_FORMAT}; upgrade perishlot"
            )
        try:
            if data["status"] not in get_args(Status):
                raise InputError(f"status: {data['status']!r:.60} is not a status")
            instance = instance_from(data["instance"])
            policy = data["policy"] and formulation_of(instance).accept(instance, data["policy"])
            restored = {
                "instance": instance,
                "policy": policy,
                "quantities": _from_plain(data["quantities"]),
                "limits": tuple(_check_from(check) for check in data["limits"]),
                "notes": tuple(data["notes"]),
            }
            own = {each.name: data[each.name] for each in fields(cls) if each.name in data}
            return cls(**{**own, **restored})
        except KeyError as error:
            raise InputError(f"this is not a saved result: it has no {error}") from None
        except (TypeError, AttributeError) as error:
            raise InputError(f"this is not a saved result: {error}") from None


def to_plain(value: Any) -> Any:
    """A value as strict JSON can hold it: infinity becomes "inf", NaN None, and a date text."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    return to_plain(value.tolist()) if hasattr(value, "tolist") else value


def _from_plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _from_plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_from_plain(item) for item in value]
    return float(value) if value in ("inf", "-inf") else value


def _check_from(data: Mapping[str, Any]) -> LimitCheck:
    known = {key: data[key] for key in LimitCheck._fields}
    numbers = {key: _from_plain(data[key]) for key in ("bound", "value", "slack")}
    return LimitCheck(**{**known, **numbers})
