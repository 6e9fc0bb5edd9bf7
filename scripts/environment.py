"""The checkout's own virtual environment, made on first use."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / ".venv"
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run_module(module: str, arguments: list[str], extras: str = "") -> int:
    """Run a module in the environment, installing the project and `extras` first if setup.cfg has changed."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("ivqnlp needs Python 3.11 or later.")
    wanted, stamp = (ROOT / "setup.cfg").read_bytes(), FOLDER / f"installed{extras}"
    if not (stamp.exists() and stamp.read_bytes() == wanted):
        print(f"Installing ivqnlp and what it needs into {FOLDER}.", file=sys.stderr)
        if not any(FOLDER.glob("installed*")):
            venv.create(FOLDER, with_pip=True, clear=True)
        if subprocess.call([PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".{extras}"], cwd=ROOT):
            sys.exit("The installation failed; pip says why above.")
        stamp.write_bytes(wanted)
    try:
        return subprocess.call([PYTHON, "-m", module, *arguments])
    except KeyboardInterrupt:
        return 130
