"""Some steps of a program without links, as a program of their own."""

from ivqnlp.program.index import Iterate
from ivqnlp.program.program import Program


def cut_program(program: Program, span: slice, start_soc: float) -> Program:
    """Nothing is asked of an end before the program's own.

    It keeps its stages only as long as it is not rebuilt.
    """
    lower, upper, cost, given = (rows[:, span].copy() for rows in program.stages[:4])
    stages = program.stages._replace(lower=lower, upper=upper, cost=cost, given=given, start_soc=start_soc)
    request = program.request._replace(start_soc=start_soc)
    if span.stop < program.series.shape[1]:
        stages = stages._replace(end_slope=0.0, end_curvature=0.0)
        request = request._replace(least_end_soc=0.0, price_when_empty=0.0, price_when_full=0.0)
    return program._replace(stages=stages, request=request, series=program.series[:, span].copy())


def cut_point(point: Iterate, span: slice) -> Iterate:
    return Iterate(*(rows[:, span].copy() for rows in point))


def paste_point(point: Iterate, span: slice, part: Iterate) -> None:
    for rows, new_rows in zip(point, part, strict=True):
        # A row of zeros takes no memory as long as nothing writes to it.
        differs = (rows[:, span] != new_rows).any(axis=1)
        rows[differs, span] = new_rows[differs]
