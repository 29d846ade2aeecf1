"""A table of sales among the tables of an instance."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

from perishlot.base.fields import SMALLEST
from perishlot.formulations.common.instance import Instance

if TYPE_CHECKING:
    from perishlot.formulations.sales.history import History
    from perishlot.tables.source import Source

SALES = "sales"


@dataclass
class Sales:
    """It keeps what it has read, as a replay needs that too, and a pipe can be read only once."""

    table: object
    replay_from: date | None = None
    """A replay makes its own forecasts, and needs only the rows."""
    history: "History | None" = None

    def placeholders(self, model: type[Instance]) -> dict[str, object]:
        """Values for the fields that the sales will fill, so that they need no column."""
        from perishlot.formulations.sales.filling import RATE, is_daily

        return {} if is_daily(model) else {RATE: SMALLEST}

    def fill(
        self, model: type[Instance], data: Mapping[str, Any], source: "Source"
    ) -> dict[str, Any]:
        from perishlot.formulations.sales import filling

        self.history = history = filling.history_for(model, data, source)
        if self.replay_from and filling.is_daily(model):
            return filling.with_empty_rows(data, history, self.replay_from)
        return filling.with_sales(model, data, history)
