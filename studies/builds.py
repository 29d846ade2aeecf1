"""The extended models of one study, each built once in each process that solves."""

from typing import TYPE_CHECKING, Any
from uuid import uuid4

from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance
from perishlot.solvers.extension.functions import Extend, functions_of
from perishlot.solvers.solve import Prepared, prepare

if TYPE_CHECKING:
    from perishlot.solvers.extension.reuse import ReusableModel

# A worker is sent a study's builds with each task, and keeps those of the latest study.
_received: dict[str, "Builds"] = {}


class Builds:
    """It holds two models: the first, which most cases of a study are like, and the latest."""

    def __init__(self, extend: Extend | None, study: str | None = None) -> None:
        self._extend, self._study = extend, study or uuid4().hex
        self._models: list[ReusableModel] = []
        self._edited: tuple[Model, Prepared] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_worker, (self._extend, self._study)

    def prepare(self, subject: Instance | Model) -> Prepared:
        """As `solve.prepare`. The extension is valid until the next call."""
        if not isinstance(subject, Instance):
            if self._edited is None or self._edited[0] is not subject:
                self._edited = subject, prepare(subject, self._extend)
            return self._edited[1]
        if not functions_of(self._extend):
            return prepare(subject, None)
        return subject, self._model_for(subject).extension(subject)

    def original(self, instance: Instance, *, keep: bool = True) -> Model:
        """The model as `build` returns it, to read or to clone until the next call.

        With `keep` it can be asked for again after a solve, which costs one clone.
        """
        return self._model_for(instance, untouched=True, keep=keep).original(instance)

    def _model_for(
        self, instance: Instance, *, untouched: bool = False, keep: bool = False
    ) -> "ReusableModel":
        from perishlot.solvers.extension.reuse import ReusableModel

        for model in self._models:
            if model.serves(instance, untouched=untouched):
                return model
        keep = keep or any(model.is_spent_for(instance) for model in self._models)
        del self._models[1:]
        self._models.append(ReusableModel(instance, self._extend, keep_original=keep))
        return self._models[-1]


def _on_worker(extend: Extend | None, study: str) -> Builds:
    if study not in _received:
        _received.clear()
        _received[study] = Builds(extend, study)
    return _received[study]
