"""The machines that the library can be built for."""

import platform
import sys
from typing import NamedTuple

from llvmlite import binding as llvm

from ivqnlp.errors import InputError

# The first is the oldest processor that a portable build runs on: x86 with SSE4.2, and any 64-bit ARM.
PORTABLE_CPUS = {"x86_64-linux": ("x86-64-v2", "x86-64-v3", "x86-64-v4"), "aarch64-linux": ("generic",)}


class Target(NamedTuple):
    name: str
    cpu: str
    features: str
    later_cpus: tuple[str, ...] = ()  # These get versions of their own of the hot kernels.

    @property
    def machine(self) -> str:
        return self.name.partition("-")[0]

    @property
    def is_here(self) -> bool:
        return self.name == this_machine()


def this_machine() -> str:
    return f"{platform.machine()}-{sys.platform}"


def chosen_target(name: str | None, native: bool) -> Target:
    name = name or this_machine()
    if name not in PORTABLE_CPUS:
        raise InputError(f"There is no C library for {name}. Give --target {' or '.join(PORTABLE_CPUS)}.")
    if not native:
        return Target(name, PORTABLE_CPUS[name][0], "", PORTABLE_CPUS[name][1:])
    if name != this_machine():
        raise InputError(f"--native is for this machine, which is no {name}. Leave it out, or export there.")
    return Target(name, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
