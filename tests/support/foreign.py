"""Runs other projects' tests against ours, in a process of their own."""

import os
import subprocess
import sys
from pathlib import Path


def run_pytest(folder, *arguments):
    """Run pytest in an empty folder, with the plugins beside this file importable."""
    paths = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    (folder / "pytest.ini").write_text("[pytest]\n")
    command = [sys.executable, "-m", "pytest", "-q", "--noconftest", "-c", "pytest.ini"]
    command += ["-p", "no:cacheprovider", "--disable-warnings", "--tb=short", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    return done.stdout
