"""The command line of the scripts that fit something to the measured files."""

import argparse
import os
from pathlib import Path

MODEL = Path(__file__).resolve().parents[1] / "ivqnlp" / "model"


def data_and_output(description: str, output: str) -> tuple[Path, Path]:
    """The folder of measured files, and where to write. By default that is `output` in the model's folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", nargs="?", type=Path, default=os.environ.get("IVQNLP_DATA", "DATA"))
    parser.add_argument("--out", type=Path, default=MODEL / output)
    args = parser.parse_args()
    if not args.data.is_dir():
        parser.error(f"{args.data} is not a folder. docs/data.md says where to get the data.")
    return args.data, args.out
