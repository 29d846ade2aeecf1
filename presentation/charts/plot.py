"""The chart that goes with each answer."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure

from perishlot.base.errors import InputError
from perishlot.presentation.charts import curves, dated, evidence, plans, rankings, summaries
from perishlot.presentation.charts.canvas import house_style, render
from perishlot.presentation.charts.operations import operations_chart
from perishlot.presentation.pages.answers import check_answer
from perishlot.presentation.pages.operations.figures import operations_of
from perishlot.solvers.result import Result
from perishlot.studies.study import Study

_STUDY_CHARTS: dict[str, Callable[[Any], Figure]] = {
    "batch": summaries.batch_chart,
    "compare": rankings.compare_chart,
    "dated_plan": dated.dated_plan_chart,
    "demand_simulation": evidence.simulation_chart,
    "fit": evidence.fit_chart,
    "frontier": curves.frontier_chart,
    "gains": rankings.gains_chart,
    "limit_prices": rankings.limit_prices_chart,
    "replay": evidence.replay_chart,
    "reproduce": summaries.reproduction_chart,
    "sensitivity": curves.sensitivity_chart,
    "tornado": rankings.tornado_chart,
}


def plot(answer: Result | Study) -> Figure:
    """A Matplotlib figure: a result's stocks over time, a daily plan's days, or a study's chart."""
    check_answer(answer)
    with house_style():
        if isinstance(answer, Result):
            plan = operations_of(answer)
            return operations_chart(plan) if plan else plans.stocks_chart(answer)
        if not answer:
            raise InputError(f"there is nothing to draw: {answer.kind} has no records")
        return _STUDY_CHARTS.get(answer.kind, rankings.objectives_chart)(answer)


def png_bytes(answer: Result | Study, _: Sequence[Study]) -> bytes:
    return render(plot(answer), "png")


def svg_bytes(answer: Result | Study, _: Sequence[Study]) -> bytes:
    return render(plot(answer), "svg")
