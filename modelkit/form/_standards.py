"""What "small" means at a point: one scale for the objective, and one for each row of a constraint.

The judge, the reference, `verify` and `cross_check` all measure with these; docs/judge.md gives the reasons.
Restating a problem can only inflate an estimate of a scale, and no restatement inflates them all. So each scale
is the least of its estimates.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from .._arrays import EPS, Array, norm
from ..ops._magnitudes import column_sums, row_sums
from ._congruence import congruence, is_congruent
from ._equilibration import data_lengths, equilibrated_rows, equilibration, own_bounds
from ._normal import NormalForm
from ._piece import Piece
from ._scales import finite_value, has_boundary, reach, unsmoothed

# The default for a constraint's relative error, and for the objective's relative distance from the minimum.
TOLERANCE = 1e-6
# Of the numbers that are added up in a row, this share is rounding.
ROUNDING = 16 * EPS
# A number this many times its peers is an outlier, and counts as no more. One this many times below is raised.
_APART = 100.0


def _or_infinite(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, np.inf)


def _lower_median(values: Array) -> float:
    return (
        float(np.partition(values, (len(values) - 1) // 2)[(len(values) - 1) // 2]) if len(values) else np.inf
    )


class Scales:
    """The scales at x. `duals` tell real slacks from those that a solver has not closed yet, and if x is known to
    be `optimal`, only the real ones count. `objective` is the value at x, if that is at hand.
    """

    def __init__(
        self,
        form: NormalForm,
        x: Array,
        duals: Mapping[int, Array] | None = None,
        objective: float = np.nan,
        optimal: bool = False,
    ) -> None:
        self.form, self.x, self.duals, self.objective, self.optimal = form, x, duals or {}, objective, optimal
        self.terms = [p for p in form.quadratics + form.smooth + form.nonsmooth if not p.about.indicator]
        self.arguments: dict[Piece, Array] = {}
        self.images: dict[Piece, Array] = {}
        self._limits: dict[Piece, float] = {}
        self.values: dict[Piece, float] = {}
        self._summed: dict[Piece, Array] = {}
        self._rows: dict[Piece, Array] = {}

    def argument(self, piece: Piece) -> Array:
        """The piece's argument. Gross outliers on a linear part are moved in, so that their rounding hides nothing."""
        if piece not in self.arguments:
            z = self.raw(piece)
            if (limit := self._outlier_limit(piece, z)) < np.inf:
                self._limits[piece], (first, last) = limit, piece.linear_beyond
                z = np.clip(z, first - limit, last + limit)
            self.arguments[piece] = z
        return self.arguments[piece]

    def raw(self, piece: Piece) -> Array:
        if piece not in self.images:
            self.images[piece] = piece.op.apply(self.x)
        return self.images[piece] if piece.offset is None else self.images[piece] + piece.offset

    # Rounding

    def summed(self, piece: Piece) -> Array:
        """|G||x|, the size of what is added up in each row."""
        if piece not in self._summed:
            self._summed[piece] = row_sums(piece.op, np.abs(self.x))
        return self._summed[piece]

    def rounding(self, piece: Piece) -> Array:
        """The rounding error in each row of the argument."""
        return ROUNDING * self.summed(piece) + 4 * EPS * np.abs(self.argument(piece))

    @cached_property
    def resolution(self) -> float:
        """How far rounding moves the objective."""
        lower, upper = own_bounds(self.form) if self.form.linear is not None else (-np.inf, np.inf)
        moving = np.abs(self.x) * ((self.x > lower) & (self.x < upper))
        linear = 0.0 if self.form.linear is None else ROUNDING * float(np.abs(self.form.linear) @ moving)
        total = linear + sum(self.swing(piece, self.rounding(piece)) for piece in self.terms)
        # Two values of the objective are compared as they were computed, outliers and all.
        return (
            total / 4 + 2 * EPS * sum(finite_value(p, self.raw(p)) for p in self._limits)
            if self.optimal
            else total
        )

    def swing(self, piece: Piece, errors: Array) -> float:
        """How far a term's value moves when its argument is wrong by `errors`."""
        z = self.argument(piece)
        here, moves = finite_value(piece, z), np.copysign(errors, z)
        changes = (abs((finite_value(piece, z + move) or here) - here) for move in (moves, -moves))
        return max(changes) + 4 * EPS * here

    # The objective

    @cached_property
    def size(self) -> float:
        """What a difference in the objective is relative to: the sum of the terms' sizes, with no constant."""
        form, sizes = self.form, self._term_sizes
        total = sum(sizes.values()) + self._linear_size
        # A weight on a hinge may be prohibitive, so its value at zero serves only if nothing else has a size.
        starts = [(self._at_zero(piece), TOLERANCE if piece.about.knots else 1.0) for piece in self.terms]
        start = max((start for start, share in starts if total < share * start), default=0.0)
        if self.optimal and (start or total <= 8 * self.resolution):
            return max(start, self._size_of_an_exact_fit())
        if start:
            return start
        if not np.isfinite(self.objective):
            return total
        # Terms that cancel one another count for a little; an enhanced one and its envelope, for nothing.
        enhanced = {piece.term for piece in form.concave}
        least = (
            total - sum(size for p, size in sizes.items() if p.term in enhanced and p not in form.quadratics)
        ) / _APART
        return float(min(total, max(least, min(abs(self.objective), abs(self.objective - form.constant)))))

    def _size_of_an_exact_fit(self) -> float:
        """A minimum of zero has no scale of its own. The terms' size at arguments of x's size, or of one, serves."""
        lengths = np.abs(self.x) + self._typical
        lengths, size = lengths + lengths.mean() / _APART if lengths.any() else lengths + 1.0, 0.0
        for piece in self.terms:
            move = np.minimum(row_sums(piece.op, lengths), 1.0)
            value = max(finite_value(piece, move), finite_value(piece, -move))
            size += value / (_APART if piece.about.polyhedral or piece.about.degree == 1 else _APART**2)
            size += self.swing(piece, 10 * self.rounding(piece)) / TOLERANCE
        return size or float(
            np.nan_to_num(_or_infinite(self._cost * lengths.clip(max=1.0)).min(), posinf=1.0)
        )

    def relative(self, difference: float, tol: float = TOLERANCE) -> float:
        """A difference in the objective over its size, which counts as so large that rounding is within `tol`."""
        if abs(difference) <= tol * self.size and not self.optimal:
            return difference / (self.size or 1.0)
        return difference / (max(self.size, self.resolution / tol) or 1e-300)

    @cached_property
    def _term_sizes(self) -> dict[Piece, float]:
        sizes = {piece: self._term_size(piece) for piece in self.terms}
        squares = sum(sizes[piece] for piece in self.form.quadratics)
        if self.form.linear is None or not squares:
            return sizes
        # Squares that are multiplied out cancel against the linear term. Only their net gradient and curvature count.
        curvature = np.sum([p.weight * p.op.about.column_squares for p in self.form.quadratics], axis=0)
        net, whole = (np.sum(each**2 / _or_infinite(curvature)) for each in (self._cost, self.form.linear))
        others = sum(sizes[piece] for piece in self.terms if piece not in self.form.quadratics)
        if net * _APART**3 > whole:
            return sizes
        others += float(np.sum(curvature * self._slacks[0] ** 2))
        share = min(1.0, _APART * (net + others) / squares) if others else 1.0
        return {
            piece: size * (share if piece in self.form.quadratics else 1.0) for piece, size in sizes.items()
        }

    def _term_size(self, piece: Piece) -> float:
        z, known = self.argument(piece), abs(self.values.get(piece, np.nan))
        size = known if np.isfinite(known) else finite_value(piece, z)
        if limit := self._limits.get(piece):
            size = min(size, finite_value(piece, np.clip(z, -limit, limit)) or size)
        elif has_boundary(piece):
            size = max(size, self.swing(piece, np.abs(z) / _APART))  # a logarithm is zero at 1, and not flat
        return size

    def _at_zero(self, piece: Piece) -> float:
        """For a loss that fades or goes flat, as the logistic and the hinge do, a share of its value at zero."""
        z = self.argument(piece)
        if piece.about.degree or not (start := finite_value(piece, 0 * z) / _APART**2):
            return 0.0
        return start if finite_value(piece, 2 * z) <= finite_value(piece, z) < start else 0.0

    def _outlier_limit(self, piece: Piece, z: Array) -> float:
        """The most that a row counts for, if the data of some are gross outliers."""
        if piece.about.indicator or piece.offset is None or not piece.offset.any():
            return np.inf
        sizes = np.abs(z)
        median, largest = _lower_median(sizes[:: 1 + len(z) // 1000]), float(sizes.max())
        if len(z) > 1 and largest <= _APART * median:
            return np.inf
        typical = max(median, norm(self.images[piece]) / len(z) ** 0.5) or np.inf
        slopes = unsmoothed(piece).about.dual_range
        if slopes is not None and all(np.isfinite(end).all() for end in slopes) and largest:
            real = sizes > _APART * ROUNDING * np.abs(piece.offset)
            if piece.slopes is not None and piece.term in self.duals:
                (low, high, _), dual = piece.slopes, self.duals[piece.term]
                real &= np.minimum(dual - low, high - dual) <= (high - low) / _APART**2
            # No row counts for much more than all the rest of the objective.
            others = np.where(real & (sizes < largest), z, 0.0)
            rest = sum(finite_value(p, others if p is piece else self.raw(p)) for p in self.terms)
            slope = finite_value(piece, np.where(sizes < largest, 0.0, z)) / largest
            typical = min(typical, _lower_median(sizes[real]), rest / slope if rest * slope > 0 else np.inf)
        return 2 * typical if largest > _APART * typical else np.inf

    @cached_property
    def _cost(self) -> Array:
        """The size of each unknown's linear cost, or of what the squares leave of it."""
        linear = np.zeros(self.form.size) if self.form.linear is None else self.form.linear
        net = sum((p.op.adjoint(p.gradient(self.argument(p))) for p in self.form.quadratics), linear)
        return np.minimum(np.abs(linear), np.abs(net))

    @cached_property
    def _linear_size(self) -> float:
        if self.form.linear is None:
            return 0.0
        terms = sum(self._term_sizes.values())
        moves = np.maximum(self._moves(terms), self._slacks[0])
        lengths, (lower, upper) = self._capped(moves), own_bounds(self.form)
        free = float(self._cost @ np.minimum(lengths, np.minimum(self.x - lower, upper - self.x).clip(0)))
        # The cost of an unknown that is held at its bound may be prohibitive.
        return free + min(float(self._cost @ lengths) - free, _APART**0.5 * (free + terms))

    # Lengths

    def _reaches(self, size: float) -> Array:
        """How far each unknown moves before the terms change by `size`; infinite if no term sees it."""
        lengths, to_boundary = np.full(self.form.size, np.inf), np.full(self.form.size, np.inf)
        for piece in self.terms:
            squares, z = piece.op.about.column_squares, np.abs(self.argument(piece))
            if is_congruent(piece):
                own = column_sums(piece.op, congruence(piece, z))
                lengths = np.minimum(lengths, _or_infinite(own / _or_infinite(squares)))
            elif has_boundary(piece):
                own = column_sums(piece.op, z + z.mean() / _APART)
                to_boundary = np.minimum(to_boundary, _or_infinite(own / _or_infinite(squares)))
            elif size and (length := reach(piece, size)):
                if (weights := piece.row_weights) is not None:
                    gains = (weights / weights.mean()) ** (1 / (piece.about.degree or 2))
                    plain = _or_infinite(column_sums(piece.op, np.ones(len(z))))
                    squares = squares * (column_sums(piece.op, gains) / plain) ** 2
                seen = squares > 0
                lengths[seen] = np.minimum(
                    lengths[seen], length * np.sqrt(len(z) / seen.sum() / squares[seen])
                )
        # An entropy hardly changes between a point and the boundary near it, so that distance comes last.
        return np.where(lengths < np.inf, lengths, to_boundary)

    @cached_property
    def _typical(self) -> Array:
        """The mean of |x| in equilibrated units. Along a flat ray x may drift far beyond what the data ask for."""
        even = equilibration(self.form)
        mean = even.units * even.mean(np.abs(self.x) / even.units, np.ones(len(self.x)))
        return np.minimum(mean, _APART * _or_infinite(data_lengths(self.form)))

    @cached_property
    def _slacks(self) -> tuple[Array, Array]:
        """The mean slack in equilibrated units, and whether some of it is in rows that are clearly inactive.
        A bound that is further off than x is long is left out.
        """
        even, parts = equilibration(self.form), [np.zeros((4, 0))]
        for piece, rows in equilibrated_rows(self.form).items():
            z, is_box = self.argument(piece), piece.about.bounds is not None
            slack = np.abs(np.minimum(z - piece.ends[0], piece.ends[1] - z) if is_box else z)
            extent = self.summed(piece) + row_sums(piece.op, self._typical)
            dual = np.abs(self.duals.get(piece.term, 0.0)) * rows.units * is_box
            slack[slack <= ROUNDING * extent] = 0.0
            own = [rows.component, slack / rows.units, dual, _APART**2 * slack < self.summed(piece)]
            parts.append(np.array(own)[:, (slack <= 2 * extent) & (extent > 0)])
        labels, slacks, duals, is_off_origin = np.hstack(parts)
        labels, count = labels.astype(int), even.component.max() + 1
        means = np.bincount(labels, slacks, count) / np.bincount(labels, minlength=count).clip(1)
        inactive = (slacks > 0) & (duals <= duals.sum() / max(len(duals), 1) / _APART**4)
        if inactive.any():
            # Beside the slacks that are small for their numbers, one such as that of x ≥ 0 on timestamps is no guide.
            shares = np.where(is_off_origin, slacks / _or_infinite(means[labels]), 1.0)[inactive]
            means *= min(1.0, _APART * np.sort(shares)[len(shares) // 4])
        is_real = (np.bincount(labels, inactive, count) > 0)[even.component]
        lengths = np.minimum(even.units * means[even.component], _APART * _or_infinite(self._typical))
        return np.where(is_real | (not self.optimal), lengths, 0.0), is_real

    def _moves(self, size: float) -> Array:
        """How far each unknown moves before the terms change by `size` or the constraints look different."""
        reaches = self._reaches(size)
        if not self.form.constraints:
            return np.where(reaches < np.inf, reaches, np.abs(self.x))
        even, (slacks, is_real), seen = equilibration(self.form), self._slacks, reaches < np.inf
        classical = np.abs(self.x) + self._typical + data_lengths(self.form)
        # A weak term lets an unknown move much further than the constraints that link it to others do.
        least = np.minimum(reaches, classical) / _APART**3
        most = np.where(is_real, np.maximum(slacks, least), classical)
        most = _APART * _or_infinite(most * (even.is_linked & (data_lengths(self.form) > 0)))
        reaches = np.minimum(reaches, most)
        others = np.maximum(slacks, even.units * even.mean(np.where(seen, reaches / even.units, 0.0), seen))
        return np.where(seen, reaches, np.where(others > 0, others, self._last_resort))

    @cached_property
    def _last_resort(self) -> Array:
        """Where every constraint is active, nothing has a scale but x, which may be far from the origin."""
        gains = np.sqrt(sum(piece.op.about.column_squares for piece in self.form.constraints))
        return np.minimum(np.abs(self.x) + self._typical, _APART / np.maximum(gains, 1.0))

    def _capped(self, spans: Array) -> Array:
        """No longer than the unknown itself, with a floor for those that are zero."""
        floor = np.where(equilibration(self.form).is_linked, self._typical + spans / _APART, spans)
        return np.minimum(spans, np.abs(self.x) + floor / _APART)

    @cached_property
    def moves(self) -> Array:
        """The distance over which the problem changes, for each unknown; zero where nothing says."""
        return self._moves(self.size)

    @cached_property
    def spans(self) -> Array:
        """The same, or that over which its cost changes the objective by its size."""
        affordable, moves = _or_infinite(self.size / _or_infinite(self._cost)), self.moves
        if self.form.constraints:
            # An unknown that no term sees has no scale of its own if its constraints all pass through the origin,
            # or if nothing in its component has a cost.
            data, seen = data_lengths(self.form), self._seen > 0
            is_idle = equilibration(self.form).mean(seen | (self._cost > 0), np.ones(len(data))) == 0
            is_bare = ~seen & ((data == 0) | is_idle)
            others = np.median(moves[~is_bare]) if not is_bare.all() else moves.max()
            borrowed = np.where(
                affordable < np.inf, affordable / _APART, np.minimum(others, _or_infinite(data) / _APART)
            )
            moves = np.where(is_bare, np.maximum(moves, borrowed), moves)
        return np.nan_to_num(np.minimum(_or_infinite(moves), affordable), posinf=0.0)

    @cached_property
    def _seen(self) -> Array:
        return sum((piece.op.about.column_squares for piece in self.terms), np.zeros(self.form.size))

    @cached_property
    def lengths(self) -> Array:
        """What an error in each unknown is relative to."""
        return self._capped(self.spans)

    def rows(self, piece: Piece) -> Array:
        """What an error in each row of the argument is relative to."""
        if piece not in self._rows:
            self._rows[piece] = row_sums(piece.op, self.lengths)
        return self._rows[piece]

    def divisors(self, piece: Piece) -> Array | float:
        """The congruence that gives a matrix a diagonal of ones, or for a cone, of at most one."""
        if not is_congruent(piece):
            return 1.0
        floor = self.rows(piece) + self.rounding(piece) if piece.about.indicator else 0.0
        return congruence(piece, np.abs(self.argument(piece)) + floor)

    # Constraints

    def violation(self, piece: Piece, z: Array | None = None) -> float:
        """A constraint's relative error, at x or at another argument near it."""
        z = self.argument(piece) if z is None else z
        if (sublevel := piece.about.traits.sublevel) is not None:
            # From the seeds' values, since the projection would take their proxes.
            if not piece.valued or not sublevel.violation(z, 0 * z, 0 * z):
                return 0.0
            sizes, is_sized = self.rows(piece), sublevel.bound is not None and sublevel.bound.evaluate({})
            own = np.minimum(sizes, self.summed(piece)) if is_sized else sizes
            return sublevel.violation(z, *(each + self.rounding(piece) / TOLERANCE for each in (sizes, own)))
        divisors = self.divisors(piece)
        error = np.abs(z - divisors * piece.nearest(z / divisors))
        if not error.any() or (error <= self.rounding(piece)).all():
            return 0.0
        sizes, rounding = (
            np.maximum(self.rows(piece), divisors if is_congruent(piece) else 0.0),
            self.rounding(piece),
        )
        if piece.about.bounds is None:  # a projection mixes the rows of a block
            blocks = piece.about.blocks(piece.shape)
            blocks = np.zeros(len(z), dtype=int) if blocks is None else blocks + 1
            error, sizes, rounding = (
                np.bincount(blocks, (each / divisors) ** 2) ** 0.5 for each in (error, sizes, rounding)
            )
        return float(np.max((error - rounding).clip(0) / (sizes + rounding + 1e-300)))

    def worst_violation(self, x: Array | None = None) -> float:
        errors = [self.violation(p, None if x is None else p.argument(x)) for p in self.form.constraints]
        return float(np.max(errors, initial=0.0))


def violation(form: NormalForm, x: Array) -> float:
    """The worst relative error in a constraint."""
    with np.errstate(all="ignore"):
        return Scales(form, x).worst_violation()
