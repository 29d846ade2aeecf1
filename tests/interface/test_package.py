"""A plain solve loads no heavy library, and the docstrings are there and true."""

import doctest
import importlib
import pkgutil
import subprocess
import sys

import pytest

import perishlot

LAYERS = ("base", "tables", "formulations", "solvers", "data", "studies", "presentation")


def test_solving_a_chain_loads_no_heavy_library():
    script = (
        "import sys; from perishlot._cli.main import run; run(['solve', 'wong-s5']);"
        "print(*{name.split('.')[0] for name in sys.modules}, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    loaded = set(done.stderr.split())
    assert "numpy" in loaded
    assert not loaded & {"pyomo", "scipy", "highspy", "pyscipopt", "casadi", "matplotlib"}


@pytest.mark.parametrize("name", perishlot.__all__)
def test_a_public_name_exists_and_is_documented(name):
    assert getattr(perishlot, name).__doc__


def test_docstring_examples():
    packages = [perishlot, *(importlib.import_module(f"perishlot.{layer}") for layer in LAYERS)]
    names = {
        module.name
        for package in packages
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    }
    runs = [doctest.testmod(importlib.import_module(name)) for name in sorted(names)]
    assert sum(run.attempted for run in runs) > 10
    assert not any(run.failed for run in runs)
