"""The curves of a LIF file's edges, which are NURBS."""

from typing import Any, NamedTuple

from models.files.validation import validate
from models.plant.layouts.formats.record import Record, given
from models.plant.layouts.order_fields import Trajectory

_CHORDS = 32  # between two knots; they measure a quarter of a circle to 1 part in 10,000


class Curve(NamedTuple):
    """A curve that has been read and measured."""

    fields: dict[str, Any]  # as an order has them
    length: float
    ends: tuple[tuple[float, float], tuple[float, float]]


def read_curve(record: Record) -> Curve | None:
    """Return the curve of a `trajectory`, or None if it has no control points."""
    points = [
        given(x=it.required_number("x"), y=it.required_number("y"), weight=it.number("weight"))
        for it in record.records("controlPoints")
    ]
    if not points:
        return None
    knots, degree = record.numbers("knotVector"), record.number("degree") or 1.0
    if knots and (low := min(knots)) < (high := max(knots)):
        knots = [(knot - low) / (high - low) for knot in knots]  # an order needs them from 0 to 1
    fields = {
        "degree": int(degree) if degree.is_integer() else degree,
        "knotVector": knots,
        "controlPoints": points,
    }
    return _measured(validate(Trajectory, fields, record.place), fields)


def _measured(curve: Trajectory, fields: dict[str, Any]) -> Curve:
    import numpy as np
    from scipy.interpolate import BSpline

    # A NURBS is a plain spline through the weighted points, divided by the spline of the weights.
    weighted = np.array([np.array([p.x, p.y, 1]) * (p.weight or 1) for p in curve.controlPoints])
    spline = BSpline.construct_fast(np.array(curve.knotVector, float), weighted, curve.degree)
    knots = np.unique(curve.knotVector[curve.degree : len(weighted) + 1])
    steps = np.arange((len(knots) - 1) * _CHORDS + 1) / _CHORDS
    at = np.interp(steps, np.arange(len(knots)), knots)
    at[-1] = np.nextafter(at[-1], 0)  # a spline is not defined at a knot that is repeated too often
    with np.errstate(all="ignore"):
        values = spline(at)
        places = values[:, :2] / values[:, 2:]
        length = float(np.hypot(*np.diff(places, axis=0).T).sum())
    return Curve(fields, length, (tuple(places[0]), tuple(places[-1])))
