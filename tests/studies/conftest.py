import runpy
from pathlib import Path

import pytest

from perishlot.formulations import registry
from perishlot.solvers import registry as method_registry


@pytest.fixture
def shop(monkeypatch):
    """The instance type of shop.py, whose model and methods are registered for one test."""
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.setattr(method_registry, "_registered", {})
    return runpy.run_path(str(Path(__file__).with_name("shop.py")), run_name="cell")["Shop"]
