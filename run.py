"""Set up `.venv` with the pinned packages, then open the app or run the tests.

python run.py [--port N]     open the app
python run.py test [ARGS]    run the tests; the arguments go to pytest
python run.py setup          only install, with the developer's tools
"""

from __future__ import annotations  # so that an old Python gets as far as the message

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST_PYTHON, NEWEST_PYTHON = (3, 11), (3, 14)
"""The pinned packages come ready-built for these versions."""


def install(pins: Path) -> None:
    """Install the pins and the project, unless exactly these are already installed here."""
    wanted = pins.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)
    digest, stamp = hashlib.sha256(wanted).hexdigest(), VENV / f"installed-{pins.name}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    print("Installing into .venv. The first time takes a few minutes.", flush=True)
    pip = [str(PYTHON), "-m", "pip", "--disable-pip-version-check"]
    try:
        if not PYTHON.exists() or subprocess.call([*pip, "-V"], stdout=subprocess.DEVNULL):
            venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
        subprocess.check_call([*pip, "install", "--no-deps", "-r", str(pins)])
        subprocess.check_call(
            [*pip, "install", "--no-deps", "--no-build-isolation", "-e", str(ROOT)]
        )
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"The installation failed: {error}\nMend the cause above and run this again.")
    stamp.write_text(digest)


def main(arguments: list[str]) -> int:
    """Do what the arguments ask, and return the exit code."""
    if not OLDEST_PYTHON <= sys.version_info[:2] <= NEWEST_PYTHON:
        oldest, newest = ("{}.{}".format(*version) for version in (OLDEST_PYTHON, NEWEST_PYTHON))
        launcher = "py -" if os.name == "nt" else "python"
        age = "old" if sys.version_info < OLDEST_PYTHON else "new"
        sys.exit(
            "Python {}.{} is too ".format(*sys.version_info[:2])
            + f"{age} for the pinned packages, which need {oldest} to {newest}. "
            f"Install one of those, and run: {launcher}{newest} run.py"
        )
    action = arguments[0] if arguments else ""
    if action in ("-h", "--help"):
        print(__doc__)
        return 0
    install(ROOT / ("requirements-dev.txt" if action in ("test", "setup") else "requirements.txt"))
    if action == "setup":
        return 0
    tests = ["pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "loadfile"]
    tests += ["--no-loadscope-reorder", *arguments[1:]]  # the slow browser tests come first
    module = tests if action == "test" else ["pricing_core", "app", *arguments]
    if action == "test":  # the tests already run side by side
        os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    command = [str(PYTHON), "-m", *module]
    os.chdir(ROOT)
    if os.name == "posix":
        os.execv(PYTHON, command)  # so that stopping this process stops the server
    try:
        return subprocess.call(command)
    except KeyboardInterrupt:
        return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
