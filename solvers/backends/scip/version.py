"""Whether SCIP is usable here."""

from perishlot.solvers.backends.installed import usable_package


def version() -> str | None:
    package = usable_package("pyscipopt", (6, 0))
    if package is None:
        return None
    scip = package.Model()
    release = f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"
    return f"SCIP {release} (PySCIPOpt {package.__version__})"
