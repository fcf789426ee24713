import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_pyomo_solve_on_the_command_line(tmp_path):
    command = shutil.which("pyomo", path=str(Path(sys.executable).parent))
    (tmp_path / "model.py").write_text("from pyomo_lbp.examples import e3\nmodel = e3()\n")
    arguments = ["solve", "--solver=lbp_local", "--solver-options=start=relaxation", "--summary", "model.py"]
    done = subprocess.run(
        [command, *arguments, "--results-format=json"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    saved = json.loads((tmp_path / "results.json").read_text())
    assert saved["Solver"][0]["Termination condition"] == "locallyOptimal"
    assert saved["Solution"][1]["Variable"]["x"]["Value"] == pytest.approx(2)
