"""The shadow that a set in a few dimensions casts on the plane of two of its coordinates.

The set is lower <= c(v) <= upper. A point of the plane is in the shadow if the other coordinates
can be moved into the set, which Gauss-Newton steps try for thousands of points at once. So all
that is found is in the shadow, but a part that is hard to reach may be missed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from pyomo_nsolve.linalg.arrays import Indices, Mask, Vector

ACCURACY = 1e-6
"""The distance from each constraint that counts as none, relative to the window."""
STEPS, BATCH = 40, 2000
BOLD_STEPS = 6
"""These may make matters worse, since a search at once would jam against a steep constraint."""
COARSE, REFINEMENTS = 33, 4
"""A region is sampled on a coarse grid, whose spacing is then halved along its edge."""
LINES = 150
"""A curve is found where it crosses so many lines along each axis."""


@dataclass(frozen=True)
class Shadow:
    function: Callable[[Vector], Vector]
    """A row of c for each row of v."""
    lower: Vector
    upper: Vector
    plane: Indices
    limits: Vector
    """The window, as a row (low, high) for each coordinate of the plane."""
    sizes: Vector
    """Of each coordinate of v."""

    def lifted(self, points: Vector, near: Vector) -> Vector:
        """Points of the plane, with their other coordinates taken from `near`."""
        v = np.array(np.broadcast_to(near, (len(points), len(self.sizes))))
        v[:, self.plane] = points
        return v

    def grid(self, count: int) -> Vector:
        lines = np.linspace(self.limits[:, 0], self.limits[:, 1], count).T
        return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)

    def shares(self, points: Vector) -> Vector:
        """With the window as the unit square."""
        return (points - self.limits[:, 0]) / np.ptp(self.limits, axis=1)

    def settle(self, v: Vector, held: Indices) -> tuple[Vector, Mask]:
        """Moves each row toward the set, except in the held coordinates. Says which arrive."""
        moving = np.setdiff1d(np.arange(v.shape[1]), held)
        parts = [self._settle(part, moving) for part in np.array_split(v, 1 + len(v) // BATCH)]
        return np.vstack([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _excess(self, c: Vector) -> Vector:
        return c - np.clip(c, self.lower, self.upper)

    @np.errstate(all="ignore")
    def _settle(self, v: Vector, moving: Indices) -> tuple[Vector, Mask]:
        """The points, moved towards the set in these coordinates, and which have arrived."""
        v, has_arrived, live = v.copy(), np.zeros(len(v), bool), np.arange(len(v))
        nudges, length = 1e-7 * np.diag(self.sizes), np.ones(len(v))
        for k in range(STEPS):
            if not len(live):
                break
            here, c = v[live], self.function(v[live])
            slopes = np.stack([self.function(here + nudge) - c for nudge in nudges], axis=-1)
            slopes = np.nan_to_num(1e7 * slopes)
            # Each row is measured against its gradient, so that it reads as a distance.
            weights = 1 / np.maximum(np.linalg.norm(slopes, axis=-1), 1e-12)
            r = weights * self._excess(c)
            has_arrived[live] = is_in = np.abs(r).max(axis=1) <= ACCURACY
            if not len(moving):
                break
            # A row that the last step met stays in the system, or the steps would zigzag.
            is_tight = weights * np.minimum(c - self.lower, self.upper - c) <= ACCURACY
            jacobian = slopes[..., moving] * (weights * is_tight)[..., None]
            transposed = jacobian.transpose(0, 2, 1)
            normal = transposed @ jacobian + 1e-10 * np.eye(len(moving))
            step = -np.linalg.solve(normal, transposed @ np.nan_to_num(r)[..., None])[..., 0]
            promise = np.square(jacobian @ step[..., None]).sum(axis=(1, 2))
            here[:, moving] += length[live, None] * step * self.sizes[moving]
            before = np.square(r).sum(axis=1)
            after = np.square(weights * self._excess(self.function(here))).sum(axis=1)
            gains = (after < before * (1e4 if k < BOLD_STEPS else 1)) & ~is_in
            v[live[gains]] = here[gains]
            length[live] = np.where(gains, np.minimum(1.0, 3 * length[live]), length[live] / 3)
            live = live[~is_in & (promise > 1e-5 * before) & (length[live] > 1e-3)]
        return v, has_arrived

    def holds_at(self, points: Vector, near: Vector) -> Mask:
        return self.settle(self.lifted(points, near), self.plane)[1]

    def has_area(self, near: Vector, points: Vector) -> bool:
        """Whether points beside these of the shadow are in it too, as they are not for a curve."""
        nudges = np.random.default_rng(0).normal(0, 2e-3, points.shape)
        beside = points + nudges * np.ptp(self.limits, axis=1)
        return bool(self.holds_at(beside, near).sum() > 0.1 * len(points))

    def region(self, near: Vector, seeds: Vector) -> Vector:
        """An image of the window, with 1 in the shadow. Thin parts are sought around the seeds."""
        image = 1.0 * self.holds_at(self.grid(COARSE), near).reshape(COARSE, COARSE)
        for _ in range(REFINEMENTS):
            count = 2 * len(image) - 1
            image = ndimage.zoom(image, count / len(image), order=1)
            doubtful = np.abs(image - 0.5) < 0.49
            columns, rows = np.rint(self.shares(seeds).clip(0, 1) * (count - 1)).astype(int).T
            doubtful[rows, columns] = True
            doubtful = ndimage.binary_dilation(doubtful, iterations=2)
            image = np.rint(image)
            image[doubtful] = self.holds_at(self.grid(count)[doubtful.ravel()], near)
        return image

    def cloud(self, near: Vector) -> Vector:
        """Seeded random points over the window, moved into the set."""
        generator, count = np.random.default_rng(0), 64
        points = generator.uniform(self.limits[:, 0], self.limits[:, 1], (count, 2))
        scatter = generator.normal(0, 0.5, (count, len(near))) * self.sizes
        scatter[::2] = 0
        v, has_arrived = self.settle(self.lifted(points, near + scatter), self.plane[:0])
        return v[has_arrived]

    def corners(self, near: Vector) -> Vector:
        """Where several points of the cloud land together."""
        points = self.cloud(near)[:, self.plane]
        shares = self.shares(points).round(4)
        _, first, counts = np.unique(shares, axis=0, return_index=True, return_counts=True)
        return points[first[counts > 2]]

    def points(self, near: Vector) -> Vector:
        """Points of the shadow, close enough together to draw it if it is a curve."""
        found = [known := self.cloud(near)]
        if not len(known):
            return known[:, self.plane]
        tree = KDTree(self.shares(known[:, self.plane]))
        grid = self.grid(LINES).reshape(LINES, LINES, 2)
        few = slice(LINES // 6, None, LINES // 3)  # A curve may cross a line several times.
        for k, points in enumerate((grid[few].reshape(-1, 2), grid[:, few].reshape(-1, 2))):
            starts = known[tree.query(self.shares(points))[1]]
            starts[:, self.plane[k]] = points[:, k]
            v, has_arrived = self.settle(starts, self.plane[k : k + 1])
            found.append(v[has_arrived])
        points = np.vstack(found)[:, self.plane]
        return self._distinct(points[(np.abs(self.shares(points) - 0.5) <= 0.52).all(axis=1)])

    def _distinct(self, points: Vector) -> Vector:
        return points[np.unique(self.shares(points).round(4), axis=0, return_index=True)[1]]

    def segments(self, points: Vector) -> Vector:
        """Joins the points of a curve to their neighbours. A lone point is a segment too."""
        points = self._distinct(points)
        shares, count = self.shares(points), len(points)
        if not count:
            return np.zeros((0, 2, 2))
        i, j = KDTree(shares).query_pairs(2.5 / LINES, output_type="ndarray").astype(np.intc).T
        gaps = csr_array((np.linalg.norm(shares[i] - shares[j], axis=1), (i, j)), (count, count))
        ends = np.column_stack(minimum_spanning_tree(gaps).nonzero())
        lone = np.setdiff1d(np.arange(count), ends)
        return points[np.vstack([ends, np.column_stack([lone, lone])])]
