"""Write errata.md from data/errata/*.toml: `python docs/generate_errata.py`."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from perishlot.data.figures import SOURCES, Erratum, Figure, errata, published_figures
from perishlot.formulations.registry import BUNDLED_MODELS

PAGE = Path(__file__).with_name("errata.md")

_INTRODUCTION = """\
<!-- Written by docs/generate_errata.py from data/errata/*.toml. Edit those files. -->

# Errata

These are the places where a publication differs from the exact model, each with evidence that you
can check. `perishlot reproduce [SOURCE]` computes the published figures in `data/figures/` again,
and gives each a verdict:

| Verdict | Meaning |
|---|---|
| `matches` | Within one unit of the last printed digit, or a stated tolerance. Counts are equal. |
| `explained` | It names a cause on this page, and differs by no more than that cause allows. |
| `improved` | It describes the publication's best plan, and a proven optimum beats that plan. |
| `unexplained` | None of these. The command then exits with status 1. |

`--model NAME` selects a model, and `--differences` leaves out the figures that match. In Python
it is `perishlot.reproduce(source, model=...)`. A field that starts with `change.` is a change in
percent from the unaltered example."""


def page() -> str:
    return "\n\n".join(_blocks()) + "\n"


def _blocks() -> Iterator[str]:
    yield _INTRODUCTION
    for model in BUNDLED_MODELS:
        figures, entries = published_figures(model), errata(model).values()
        if entries:
            yield f"## {model.replace('-', ' ').capitalize()}"
        for erratum in entries:
            yield f"### {erratum.title}"
            yield erratum.evidence.strip()
            if cited := [figure for figure in figures if figure.cause == erratum]:
                yield textwrap.fill(_reach(erratum, cited), 100, break_on_hyphens=False)


def _reach(erratum: Erratum, figures: Sequence[Figure]) -> str:
    places: dict[str, dict[str, None]] = {}
    for figure in figures:
        places.setdefault(SOURCES[figure.source], {})[figure.where] = None
    listed = "; ".join(f"{', '.join(wheres)} of {source}" for source, wheres in places.items())
    return f"Cause `{erratum.key}` allows a difference of {100 * erratum.within:g}% in {listed}."


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
