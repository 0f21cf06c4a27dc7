"""The smallest circle or ellipse around a set of points, which are complex numbers."""

import math
from itertools import combinations

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import ConvexHull

from ..arrays import Array
from .placement import xy


def row_ends(valid: Array, x: Array, y: Array) -> Array:
    """Return the positions x + iy of the first and last valid pixel of each row.

    `valid` is a mask (row, column), and `x` and `y` are the coordinates of its columns and rows.
    Any convex outline around these pixels also encloses all the other valid ones.
    """
    (rows,) = np.nonzero(valid.any(axis=1))
    first = valid.argmax(axis=1)[rows]
    last = len(x) - 1 - valid[:, ::-1].argmax(axis=1)[rows]
    return np.concatenate([x[first] + 1j * y[rows], x[last] + 1j * y[rows]])


def enclosing_center(points: Array) -> complex:
    """Return the center of the smallest circle that contains the points.

    That circle passes through two or three of them. Elzinga and Hearn's method keeps the current
    supporting points, adds the outermost point, and finds the smallest circle around those.
    """
    center = complex(points[0])
    support = [center]
    radius = 0.0
    while True:
        distance = np.abs(points - center)
        if distance.max() <= radius * (1 + 1e-12):  # allow for rounding at the supporting points
            break
        new = complex(points[distance.argmax()])
        # The new circle passes through the new point and one or two old ones, and contains all.
        circles = []
        for old in (*combinations(support, 1), *combinations(support, 2)):
            trial_center = _center(new, *old)
            if trial_center is not None:  # three collinear points have no circle
                trial_radius = max(abs(point - trial_center) for point in (new, *support))
                circles.append((trial_radius, trial_center, [new, *old]))
        new_radius, center, support = min(circles, key=lambda circle: circle[0])
        if new_radius <= radius:  # converged to within rounding
            break
        radius = new_radius
    return center


def _center(a: complex, b: complex, c: complex | None = None) -> complex | None:
    """Return the center of the smallest circle through two points, or of the circle through three.

    Return None if the three points are collinear.
    """
    if c is None:
        return (a + b) / 2
    b, c = b - a, c - a
    cross_product = (b.conjugate() * c).imag
    return a + (abs(b) ** 2 * c - abs(c) ** 2 * b) / (2j * cross_product) if cross_product else None


def enclosing_ellipse(points: Array) -> tuple[complex, float, float]:
    """Return the center, axis ratio and angle of the ellipse of least area around the points.

    The ratio is at most 1. The angle is that of the major axis from +x, in degrees within (-90,
    90]. Only the outer edge matters, so a central obscuration or spiders do not bias the result, as
    they would bias second moments.
    """
    # Step 1: the corners of the convex hull, in coordinates where they are spread about equally in
    # all directions. A linear map takes the least ellipse to the least ellipse. The factor 2 puts
    # the corners of an ellipse near the unit circle, from which step 2 starts.
    corners = xy(points)[ConvexHull(xy(points)).vertices]
    centroid = corners.mean(axis=0)
    whiten = np.linalg.inv(np.linalg.cholesky(2 * np.cov(corners.T)))
    x, y = whiten @ (corners - centroid).T

    # Step 2: find the map p → T p - c of the largest determinant that keeps them in the unit disk.
    # The unknowns v give T = [[exp(v0), v2], [0, exp(v1)]] and c = (v3, v4), so log det T is
    # v0 + v1. The ellipse's area is proportional to 1 / det T.
    def constraints(v: Array) -> Array:
        """Return 1 - |T p - c|² for each corner p, which must not be negative."""
        return 1 - (np.exp(v[0]) * x + v[2] * y - v[3]) ** 2 - (np.exp(v[1]) * y - v[4]) ** 2

    inside = {"type": "ineq", "fun": constraints}
    v = minimize(lambda v: -v[0] - v[1], np.zeros(5), constraints=inside, tol=1e-12).x

    # Step 3: the axes of the ellipse are the singular vectors of the inverse map.
    from_disk = np.linalg.inv([[np.exp(v[0]), v[2]], [0, np.exp(v[1])]] @ whiten)
    axes, (major, minor), _ = np.linalg.svd(from_disk)
    # Rounding away the solver's error makes an upright ellipse exactly upright.
    angle = round(math.degrees(math.atan2(axes[1, 0], axes[0, 0])), 3)
    center = complex(*centroid + from_disk @ v[3:])
    wrapped_angle = 90 - (90 - angle) % 180  # an axis is the same after a half turn
    return center, float(minor / major), wrapped_angle
