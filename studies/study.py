"""What every study returns."""

from collections.abc import Iterable, Sequence
from typing import Any

from perishlot.solvers.result import Result, to_plain


class Study(list[dict[str, Any]]):
    """A list of flat records, ready for `pandas.DataFrame`, with the results behind them."""

    def __init__(
        self,
        kind: str,
        records: Iterable[dict[str, Any]] = (),
        results: Iterable[Result] = (),
        notes: Sequence[str] = (),
    ) -> None:
        super().__init__(records)
        self.kind = kind
        """Which study this is, such as "compare"; it selects the table and the chart."""
        self.results = list(results)
        self.notes = tuple(notes)

    @property
    def interrupted(self) -> bool:
        return any(result.interrupted for result in self.results)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with the results in the order asked."""
        return {
            "study": self.kind,
            "records": to_plain(self),
            "notes": list(self.notes),
            "results": [result.to_dict() for result in self.results],
        }
