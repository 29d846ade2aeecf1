"""What `print` and a notebook show of an answer."""

from perishlot.presentation.markup import notebook_html
from perishlot.presentation.pages.answers import page_of
from perishlot.presentation.terminal import page_text
from perishlot.solvers.result import Result
from perishlot.studies.study import Study


def as_text(answer: Result | Study) -> str:
    return page_text(page_of(answer))


def as_html(answer: Result | Study) -> str:
    return notebook_html(page_of(answer))
