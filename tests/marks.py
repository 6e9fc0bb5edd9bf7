"""Marks that several test modules share."""

import pytest

from ivqnlp.solvers.ipopt.library import ipopt_installed, ipopt_version

needs_ipopt_3_14 = pytest.mark.skipif(
    not ipopt_installed() or ipopt_version() < (3, 14), reason="needs Ipopt 3.14 or later"
)
