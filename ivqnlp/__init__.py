"""Battery scheduling in current, voltage and charge."""

from ivqnlp._version import __version__
from ivqnlp.errors import DataWarning, InfeasibleError, InputError, SolveError

__all__ = ["DataWarning", "InfeasibleError", "InputError", "SolveError", "__version__"]
