"""No input and no site file makes the library touch memory that is not its own."""

import collections
import dataclasses
import struct
from pathlib import Path

import numpy as np
import pytest

import ivqnlp as iv
from bench import c_binding as c
from ivqnlp.export import site_layout, toolchain
from ivqnlp.export.site_file import sealed, site_bytes
from tests.sites import flat_cell, ideal_site, leaf_site

HERE = Path(__file__).parent
HEADER_BYTES = 24


def sound_sites():
    linked = {
        "demand_charge": iv.DemandCharge(1.0, period="month"),
        "trading_block_h": 1,
        "ramp_kw_per_min": 0.5,
    }
    sleeper = leaf_site({"min_soc": 0.3, "recovery_h": 2.0})
    return [
        leaf_site({"min_soc": 0.2}),
        leaf_site({"max_cycles_per_day": 0.5, "soc_shortfall_price": 2.0}, **linked),
        dataclasses.replace(
            sleeper, converter=dataclasses.replace(sleeper.converter, sleep_kw=0.01, min_kw=2.0)
        ),
    ]


def damaged_under_a_good_checksum(count):
    """Half are hit among the numbers, where most of the checks are."""
    site = ideal_site(flat_cell(0.01, (3.5, 4.2)), demand_charge=iv.DemandCharge(1.0))
    wholes = [
        site_bytes(site)[HEADER_BYTES:],
        site_bytes(dataclasses.replace(site, demand_charge=None))[HEADER_BYTES:],
    ]
    rng = np.random.default_rng(0)
    for n in range(count):
        body = bytearray(wholes[n // 2 % 2])
        at = 8 * rng.integers(len(site_layout.NUMBERS) + 2 if n % 2 else len(body) // 8)
        if rng.random() < 0.5:
            body[at + rng.integers(8)] = rng.integers(256)
        else:
            body[at : at + 8] = struct.pack("<d", rng.choice([0, 1, -1, 1e-90, 1e90, np.inf, np.nan]))
        yield sealed(bytes(body))


def written(folder, contents):
    paths = [folder / f"{n}.ivq" for n in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    return paths


def tally(output):
    return collections.Counter((kind, *map(int, rest)) for kind, *rest in map(str.split, output.splitlines()))


def assert_all_paths_were_taken(counts):
    assert all(counts["plan", c.OK, status, 1] for status in range(1, 5))
    assert counts["plan", c.INPUT, 0, 1]
    assert not [key for key in counts if key[0] == "plan" and (key[1] == c.INTERNAL or not key[3])]


@pytest.fixture(scope="module")
def sanitized(exported, run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sanitized")
    toolchain.write_sources(folder)
    flags = (
        "-O1",
        "-fsanitize=address,undefined",
        "-fno-sanitize-recover=all",
        "-Wall",
        "-Wextra",
        "-Werror",
    )
    run(
        folder, "gcc", *flags, "-I.", HERE / "exercise.c", *toolchain.SOURCES, exported / "libivqnlp.a", "-lm"
    )
    return str(folder / "a.out")


@pytest.fixture(scope="module")
def watched(exported, run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("watched")
    wraps = [
        f"-Wl,--wrap=ivq_NRT_{name}" for name in ("MemInfo_alloc_aligned", "MemInfo_data_fast", "decref")
    ]
    sources = HERE / "exercise.c", HERE / "heap_arrays.c", exported / "libivqnlp.a"
    run(folder, "gcc", "-O1", "-I", exported, *sources, *wraps, "-lm")
    return "valgrind", "-q", "--error-exitcode=1", "--leak-check=full", folder / "a.out"


def test_the_interface_and_the_arena_under_the_sanitizers(sanitized, run, tmp_path):
    counts = tally(run(tmp_path, sanitized, 300, *written(tmp_path, list(map(site_bytes, sound_sites())))))
    assert_all_paths_were_taken(counts)
    assert all(counts["plan", code, 0, 1] for code in (c.WORKSPACE, c.INFEASIBLE, c.ITERATION_LIMIT))


def test_the_stack_that_the_manual_names_is_enough(exported, run, tmp_path):
    run(tmp_path, "gcc", "-I", exported, HERE / "exercise.c", exported / "libivqnlp.a", "-lm")
    paths = written(tmp_path, list(map(site_bytes, sound_sites())))
    assert_all_paths_were_taken(tally(run(tmp_path, "prlimit", "--stack=256000", "./a.out", 300, *paths)))


def test_the_kernels_under_valgrind(watched, run, tmp_path):
    assert_all_paths_were_taken(
        tally(run(tmp_path, *watched, 25, *written(tmp_path, list(map(site_bytes, sound_sites())))))
    )


def test_damage_that_the_checksum_cannot_see(sanitized, watched, run, tmp_path):
    paths = written(tmp_path, list(damaged_under_a_good_checksum(400)))
    counts = tally(run(tmp_path, sanitized, 3, *paths))
    assert min(counts["site", c.OK], counts["site", c.DAMAGED]) > 50
    assert sum(counts["site", code] for code in (c.OK, c.DAMAGED, c.VERSION)) == 400
    assert tally(run(tmp_path, *watched, 1, *paths[:60]))["site", c.OK] > 10
