"""Print, as constraints for pip, the oldest version of each package that setup.cfg allows."""

import configparser
import re
from pathlib import Path

SETUP = Path(__file__).resolve().parents[1] / "setup.cfg"


def oldest_versions(setup: str) -> list[str]:
    """The lower bounds of the library and of its tests. Another extra may ask for more."""
    config = configparser.ConfigParser()
    config.read_string(setup)
    wanted = config["options"]["install_requires"] + config["options.extras_require"]["dev"]
    return [f"{name}=={version}" for name, version in re.findall(r"^([\w-]+)>=([\d.]+)", wanted, re.M)]


if __name__ == "__main__":
    print(*oldest_versions(SETUP.read_text("utf-8")), sep="\n")
