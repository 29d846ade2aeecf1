"""What every study returns."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from perishlot.base.answer import Answer
from perishlot.solvers.result import Result, to_plain


class Study(Answer, list[dict[str, Any]]):
    """A list of flat records, ready for `pandas.DataFrame`, with the results behind them."""

    def __init__(
        self,
        kind: str,
        records: Iterable[dict[str, Any]] = (),
        results: Iterable[Result] = (),
        notes: Sequence[str] = (),
        interrupted: bool = False,
    ) -> None:
        super().__init__(records)
        self.kind = kind
        """Which study this is, such as "compare"; it selects the table and the chart."""
        self.results: Sequence[Result] = results if isinstance(results, Sequence) else list(results)
        """In the order asked. A sequence is kept as it is, as it may read its items on demand."""
        self.notes = tuple(notes)
        self.interrupted = interrupted or (
            isinstance(self.results, list | tuple)
            and any(each.interrupted for each in self.results)
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with the results in the order asked."""
        return {**self.outline(), "results": [result.to_dict() for result in self.results]}

    def outline(self) -> dict[str, Any]:
        """`to_dict` without the results."""
        return {
            "study": self.kind,
            "records": to_plain(self),
            "notes": list(self.notes),
            "interrupted": self.interrupted,
        }


class Evidence(Study):
    """A study of a planner's data, with no single solves behind it."""

    def __init__(
        self,
        kind: str,
        records: Iterable[dict[str, Any]],
        notes: Sequence[str],
        *,
        terms: Mapping[str, Any],
        tables: Mapping[str, list[dict[str, Any]]] | None = None,
        interrupted: bool = False,
    ) -> None:
        super().__init__(kind, records, (), notes, interrupted)
        self.terms = dict(terms)
        """What was asked."""
        self.tables = dict(tables or {})
        """Further records, by what they are about."""

    def to_dict(self) -> dict[str, Any]:
        """The records stand in for the results."""
        outline = self.outline()
        return {**outline, "results": outline["records"]}

    def outline(self) -> dict[str, Any]:
        return {**super().outline(), "terms": to_plain(self.terms), "tables": to_plain(self.tables)}
