"""Where another way of asking would plainly serve better. Defaults stay, so these only say so."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coordsim.core import Array
from coordsim.errors import CoordsimError, quietly
from coordsim.queries.explaining import calibration_helps
from coordsim.queries.query import Estimate, Question
from coordsim.queries.sides import Comparison
from coordsim.queries.single import ask
from coordsim.sampling.sketch import Sketch
from coordsim.wording import percent, rounded

UNEVEN = 4  # the largest total over the least, from which on distances mostly follow the totals
WORTH_CALIBRATING = 0.75  # the calibrated standard error over the plain one


def uneven_totals(sketch: Sketch, question: Question, rows: Sequence[int] | Array) -> str:
    """Words for rows that are not times and differ much in size, if shares would answer better."""
    query = question.query
    is_about_size = query.sides == 1 or query.may_be_negative
    if question.normalize or query.normalizes is not None or is_about_size or len(rows) < 2:
        return ""
    rows = np.asarray(rows)
    calendar = sketch.calendar
    is_all = np.bincount(rows, minlength=len(calendar)).all()
    among = calendar if is_all else calendar.take(rows)  # the first remembers its kind
    if among.times is not None or among.is_ordered or sketch.signed_rows[rows].any():
        return ""
    totals = sketch.by_row(sketch.totals)[rows]
    totals = totals[totals > 0]
    if len(totals) < 2 or np.max(totals) < UNEVEN * np.min(totals):
        return ""
    return f"the rows' totals differ by a factor of {rounded(totals.max() / totals.min(), 2)}"


def shares_hint(sketch: Sketch, question: Question, rows: Sequence[int] | Array) -> str:
    if uneven := uneven_totals(sketch, question, rows):
        return f"{uneven}, which sways the answers; normalize=True (--normalize) compares shares"
    return ""


def calibration_hint(sketch: Sketch, question: Question, sides: Comparison, plain: Estimate) -> str:
    """For an answer about all keys."""
    if question.calibrate or not plain.stderr or not calibration_helps(sketch):
        return ""
    if question.estimator.calibration_caveat:
        return ""
    try:
        with quietly():
            calibrated: Estimate = ask(sketch, replace(question, calibrate=True), sides, None, None)
    except CoordsimError:  # as for a query that is too large to calibrate
        return ""
    if not calibrated.stderr:
        return "--calibrate would give the exact answer"
    if calibrated.stderr > WORTH_CALIBRATING * plain.stderr:
        return ""
    saving = percent(1 - calibrated.stderr / plain.stderr, 2)
    return f"--calibrate would lower the standard error by about {saving}"
