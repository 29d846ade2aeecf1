"""A result of any model as a page: what was found and how, above its tables."""

from collections.abc import Iterator
from dataclasses import replace

from perishlot.formulations.common.limits import LimitCheck
from perishlot.presentation.page import Page
from perishlot.presentation.pages.key_inputs import key_inputs
from perishlot.presentation.pages.naming import name_checks, objective_name, spoken_notes
from perishlot.presentation.pages.operations.figures import operations_of
from perishlot.presentation.pages.result_tables import result_tables
from perishlot.presentation.pages.rhythm import rhythm
from perishlot.presentation.spelling import spell
from perishlot.solvers.checking.assessment import assess
from perishlot.solvers.checking.verification import added_terms
from perishlot.solvers.result import Result

_CLOSE = 1e-3
_NEGLIGIBLE_GAP = 1e-10


def result_page(result: Result) -> Page:
    page = Page(
        title=_headline(result),
        status=result.status,
        finding=rhythm(result),
        facts=[*key_inputs(result.instance), *_origin(result), *_binding(result)],
        tables=result_tables(result),
        notes=spoken_notes(result),
    )
    if plan := operations_of(result):
        from perishlot.presentation.pages.operations.briefing import briefing
        from perishlot.presentation.pages.operations.sheets import sheets

        return replace(page, briefing=briefing(result, plan), tables=[*sheets(plan), *page.tables])
    return page


def _headline(result: Result) -> str:
    if result.status == "infeasible":
        return "no plan meets every limit"
    if result.objective is None:
        return "the plan cannot be carried out" if result.policy else "no feasible plan was found"
    # "Cost over 14 days 14,365.79" would run two numbers together.
    name, over, days = objective_name(result).partition(" over ")
    figure = f"{name} {spell(result.objective, 'money')}{over}{days}"
    return figure if result.feasible else f"{figure}, by a plan that breaks a limit"


def _origin(result: Result) -> Iterator[str]:
    worker = result.solver_version or (result.solver if result.solver != result.method else None)
    method = f"{result.method}, by {worker}" if worker else result.method
    yield f"Model {result.model}; method {method}; {spell(result.seconds, 'seconds')} s."
    if result.bound is not None and result.objective is not None and result.gap is None:
        yield "No useful bound was proven, so the gap to the best plan is not known."
    elif result.bound is not None:
        yield f"No plan can beat {spell(result.bound, 'money')}{_gap(result.gap)}."
    if (own := result.details.get("objective_without_extension")) is not None:
        yield f"Without {added_terms(result)}: {spell(own, 'money')}, which the costs add up to."
    if result.claimed_objective is not None:
        yield f"The method's own figure is {spell(result.claimed_objective, 'money')}."


def _binding(result: Result) -> Iterator[str]:
    if binding := name_checks([check for check in result.limits if check.binding]):
        yield f"Binding: {binding}."
    elif close := name_checks([check for check in result.limits if _is_close(check)]):
        yield f"Within {_CLOSE:.1%} of binding: {close}."
    elif result.policy is not None and result.feasible:
        own = assess(result.instance, result.policy).evaluation.checks
        if len(result.limits) > len(own):
            # With whole counts, the best plan that meets a limit often stops short of it.
            yield "Each limit has slack, yet may rule out a better plan: see --prices."
        else:
            yield "No limit binds."


def _is_close(check: LimitCheck) -> bool:
    """With many whole counts, a plan comes very near to a limit and yet not up to it."""
    return check.met and check.slack < _CLOSE * abs(check.bound)


def _gap(gap: float | None) -> str:
    if gap is None or gap < _NEGLIGIBLE_GAP:
        return ""
    return f", a gap of {spell(gap, 'share') if gap >= 1e-4 else f'{gap:.1e}'}"
