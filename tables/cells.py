"""The cells of a workbook that are more than a plain value."""

from typing import NamedTuple


class Layout(NamedTuple):
    """What a number format shows besides the number."""

    before: str = ""
    after: str = ""
    digits: int = 1
    """The least that it shows before the decimal mark, as 000 shows 7 as 007."""
    is_percentage: bool = False
    """Whether it shows 0.1 as 10%."""
    is_scaled: bool = False
    """Whether it shows thousands or millions of the number, so that a k or M changes nothing."""


class Formatted(NamedTuple):
    """A number whose format says something, such as a unit or a currency."""

    value: float
    layout: Layout

    def __str__(self) -> str:
        layout = self.layout
        if layout.is_percentage:
            return f"{layout.before}{100 * self.value:.15g}%{layout.after}".strip()
        return f"{layout.before}{self.value:0{layout.digits}.15g}{layout.after}".strip()


class Faulty(str):
    """An error such as #REF!, or a formula with no value. It must not pass for empty or a name."""

    __slots__ = ()

    @property
    def cause(self) -> str:
        if self is not UNCALCULATED:
            return f"should be a value, not {self!r:.60}"
        return (
            "is a formula with no saved value; open the workbook in a spreadsheet program, "
            "recalculate it and save it"
        )


UNCALCULATED = Faulty("=(formula with no saved value)")
