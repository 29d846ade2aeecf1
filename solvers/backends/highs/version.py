"""Whether HiGHS is usable here."""

from perishlot.solvers.backends.installed import usable_package


def version() -> str | None:
    package = usable_package("highspy", (1, 11))
    return None if package is None else f"HiGHS {package.Highs().version()}"
