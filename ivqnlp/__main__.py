"""`python -m ivqnlp`."""

import sys

from ivqnlp.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
