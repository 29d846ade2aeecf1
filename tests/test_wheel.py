"""A built wheel, installed with its declared dependencies alone, does the main job."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from uv import find_uv_bin

from tests.support import ROOT


def test_an_installed_wheel_runs_the_main_job(tmp_path):
    def run(*command):
        own = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        done = subprocess.run(command, cwd=tmp_path, env=own, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return done.stdout

    leftovers = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=leftovers)
    uv, scripts = find_uv_bin(), tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    run(uv, "build", "--wheel", "--python", sys.executable, "--out-dir", "wheels", source)
    shutil.rmtree(source)
    run(uv, "venv", "--python", sys.executable, "env")
    run(uv, "pip", "install", "--python", "env", *(tmp_path / "wheels").glob("*.whl"))

    # A user's own module of this name must not get in the way.
    (tmp_path / "solvers.py").write_text("raise ImportError")
    job = ["compare", "wong-s5", "--set", "limits.max_deterioration_share=0.007", "--json"]
    printed = run(scripts / "python", "-m", "perishlot", *job)
    results = {result["method"]: result for result in json.loads(printed)["results"]}
    assert results["greedy-waste"]["objective"] == pytest.approx(233_993.17, abs=0.005)
    assert results["auto"]["objective"] == pytest.approx(232_723.92, abs=0.005)
    assert results["auto"]["status"] == "optimal"
    assert "casadi" in run(scripts / "perishlot", "solvers")
