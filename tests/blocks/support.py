"""Settles a request in blocks and a period at a time, and holds the one against the other."""

from dataclasses import fields

import numpy as np

from app.case import Case
from app.cutting import Cutting
from app.domain.parsing import parse
from app.engine import settle_plan
from app.plan import Plan


def case_of(request):
    return request if isinstance(request, Case) else parse(Case, request)


def plainly(request, solved=None):
    case = case_of(request)
    return settle_plan(Plan(case, Cutting.plain(case)), solved)


def in_blocks(request, solved=None, chunk_periods=12, block_periods=6):
    return settle_plan(Plan(case_of(request), Cutting(chunk_periods, block_periods, True)), solved)


def figures(value, path=()):
    if isinstance(value, dict | list | tuple):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from figures(part, (*path, key))
    else:
        yield path, value if value is None or isinstance(value, str) else float(value)


def assert_same_result(found, expected):
    """Equal remainders may fall either way, which moves a cent."""
    found, expected = (dict(figures(run.result.model_dump())) for run in (found, expected))
    assert found.keys() == expected.keys()
    for path, right in expected.items():
        assert found[path] == right or abs(found[path] - right) <= 0.011 + 1e-10 * abs(right), path


def assert_same_points(found, expected, tolerance=1e-5):
    for period, (one, other) in enumerate(zip(found.points, expected.points, strict=True)):
        for field in fields(one):
            values, right = getattr(one, field.name), getattr(other, field.name)
            assert (values is None) == (right is None), field.name
            if right is not None:
                np.testing.assert_allclose(
                    values, right, 1e-9, tolerance, err_msg=f"{field.name}, period {period}"
                )


def warned(run):
    """Which of the tied generators a warning names depends on the solver, and equal loads come in either order."""
    unsure = {"tied_dispatch": "generators", "load_shed": "load(s)"}
    return {w.code: w.message.partition(unsure.get(w.code, "\0"))[0] for w in run.warnings}
