"""Whether Ipopt is usable here."""

from perishlot.solvers.backends.installed import usable_package


def version() -> str | None:
    package = usable_package("casadi", (3, 7))
    if package is None or not (package.has_nlpsol("ipopt") and package.has_nlpsol("bonmin")):
        return None
    return f"Ipopt and Bonmin (casadi {package.__version__})"
