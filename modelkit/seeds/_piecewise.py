"""Exact algebra on convex piecewise linear-quadratic functions of one variable."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, pairwise

import sympy
from sympy import Expr, oo
from sympy.core.relational import Relational


@dataclass(frozen=True)
class Arc:
    """curvature·t²/2 + slope·t + level, for left ≤ t ≤ right."""

    left: Expr
    right: Expr
    curvature: Expr
    slope: Expr
    level: Expr

    def at(self, t: Expr) -> Expr:
        return self.curvature * t**2 / 2 + self.slope * t + self.level

    def derivative(self, t: Expr) -> Expr:
        return self.curvature * t + self.slope if self.curvature != 0 else self.slope


def _unsupported(what: Expr) -> ValueError:
    return ValueError(
        f"from_formula takes piecewise linear-quadratic formulas built from Piecewise, Abs, Max and Min, and "
        f"{what} is not one. For any other function, subclass mk.Seed with value, prox and to_cvxpy."
    )


def _intervals(cuts: set[Expr]) -> list[tuple[Expr, Expr, Expr]]:
    """(left, right, a point between) for each stretch between cuts."""
    ends = [-oo, *sorted(cuts, key=lambda cut: sympy.N(cut, 50)), oo]

    def between(left: Expr, right: Expr) -> Expr:
        if left == -oo:
            return sympy.S.Zero if right == oo else right - 1
        return left + 1 if right == oo else (left + right) / 2

    return [(left, right, between(left, right)) for left, right in pairwise(ends)]


def _branch(expr: Expr, t: Expr, sample: Expr) -> Expr:
    """The formula without case distinctions that `expr` equals around `sample`."""
    if isinstance(expr, sympy.Piecewise):
        for formula, condition in expr.args:
            if condition.subs(t, sample) == sympy.true:
                return _branch(formula, t, sample)
        raise ValueError(f"the formula is undefined at {t} = {sample}. End the Piecewise with (value, True).")
    parts = [_branch(part, t, sample) for part in expr.args]
    if isinstance(expr, sympy.Abs):
        return parts[0] if parts[0].subs(t, sample) >= 0 else -parts[0]
    if isinstance(expr, sympy.sign | sympy.Heaviside):
        return expr.subs(t, sample)
    if isinstance(expr, sympy.Max | sympy.Min):
        return (max if isinstance(expr, sympy.Max) else min)(parts, key=lambda part: part.subs(t, sample))
    return expr.func(*parts) if parts else expr


def _polynomial(expr: Expr, t: Expr) -> Expr:
    expanded = sympy.expand(expr)
    if not expanded.is_polynomial(t) or sympy.degree(expanded, t) > 2:
        raise _unsupported(expr)
    return sympy.Poly(expanded, t)


def _cuts(expr: Expr, t: Expr) -> set[Expr]:
    """Every point where a case distinction in `expr` can switch."""
    cuts = set().union(*(_cuts(part, t) for part in expr.args))
    if isinstance(expr, sympy.Abs | sympy.sign | sympy.Heaviside):
        switches = [expr.args[0]]
    elif isinstance(expr, sympy.Max | sympy.Min | Relational):
        switches = [a - b for a, b in combinations(expr.args, 2)]
    else:
        return cuts
    for left, right, sample in _intervals(set(cuts)):
        for switch in switches:
            local = _branch(switch, t, sample)
            roots = sympy.roots(_polynomial(local, t)) if local.has(t) else {}
            cuts |= {root for root in roots if root.is_real and left < root < right}
    return cuts


def parse(expr: Expr, t: Expr) -> list[Arc]:
    """The arcs of a formula, from left to right. Raises unless it is convex and piecewise linear-quadratic."""
    if not isinstance(expr, sympy.Expr) or not isinstance(t, sympy.Symbol):
        raise TypeError("from_formula takes a SymPy expression and a SymPy symbol. Strings are never parsed.")
    others = sorted(str(symbol) for symbol in expr.free_symbols - {t})
    if others:
        raise ValueError(f"the formula may depend on {t} alone, but has {', '.join(others)}. Use subs first.")
    if t.is_nonnegative or t.is_nonpositive or t.is_integer:
        raise ValueError(f"{t} must range over all reals. Declare it as Symbol('{t}', real=True).")
    real = sympy.Symbol(t.name, real=True)
    exact = {number: sympy.Rational(repr(float(number))) for number in expr.atoms(sympy.Float)}
    expr, t = expr.xreplace({**exact, t: real}), real
    arcs: list[Arc] = []
    cuts = _cuts(expr, t)
    for left, right, sample in _intervals(cuts):
        local = _branch(expr, t, sample)
        if local.subs(t, sample) == oo:
            continue
        level, slope, half = (_polynomial(local, t).nth(k) for k in range(3))
        if not all(number.is_real for number in (level, slope, half)):
            raise _unsupported(local)
        arcs.append(Arc(left, right, 2 * half, slope, level))
    if not arcs:
        raise ValueError("the formula is finite on no interval. For a single point, use mk.box.")
    _require_convex(arcs, expr, t, cuts)
    merged = arcs[:1]
    for arc in arcs[1:]:
        if sympy.expand(arc.at(t) - merged[-1].at(t)) == 0:
            arc = Arc(merged.pop().left, arc.right, arc.curvature, arc.slope, arc.level)
        merged.append(arc)
    return merged


def _exceeds(a: Expr, b: Expr, size: Expr) -> bool:
    """a > b, by more than the rounding that decimal coefficients of this size carry."""
    return bool(sympy.N(a - b, 30) > 1e-13 * sympy.N(size, 30))


def _require_convex(arcs: list[Arc], expr: Expr, t: Expr, cuts: set[Expr]) -> None:
    def refuse(place: str) -> ValueError:
        return ValueError(
            f"the formula is not convex: {place}. For a nonconvex penalty, enhance a convex seed."
        )

    for arc in arcs:
        if arc.curvature < 0:
            raise refuse(f"it curves downward for {t} between {arc.left} and {arc.right}")
    for before, after in pairwise(arcs):
        cut = before.right
        if cut != after.left:
            raise refuse(f"it is infinite for {t} between {cut} and {after.left}, and finite on both sides")
        steep = sum(abs(arc.curvature * cut) + abs(arc.slope) for arc in (before, after))
        size = steep * abs(cut) + abs(before.level) + abs(after.level)
        for value in (after.at(cut), expr.subs(t, cut)):
            if not value.is_finite or _exceeds(abs(value - before.at(cut)), 0, size):
                raise refuse(f"it jumps at {t} = {cut}, from {before.at(cut)} to {value}")
        slopes = before.derivative(cut), after.derivative(cut)
        if _exceeds(*slopes, steep):
            raise refuse(f"its slope falls at {t} = {cut}, from {slopes[0]} to {slopes[1]}")
    for cut in cuts:
        value, edge = expr.subs(t, cut), arcs[0] if cut <= arcs[0].left else arcs[-1]
        if value.is_finite and not arcs[0].left < cut < arcs[-1].right:
            size = abs(edge.curvature * cut**2) + abs(edge.slope * cut) + abs(edge.level)
            if cut not in (edge.left, edge.right) or _exceeds(abs(value - edge.at(cut)), 0, size):
                raise refuse(f"it jumps at {t} = {cut}, to {value}")


def corners(arcs: list[Arc]) -> list[tuple[Expr, Expr, Expr, Expr]]:
    """(point, value, slope before, slope after) at each finite end of an arc."""
    found = [
        (a.right, a.at(a.right), a.derivative(a.right), b.derivative(a.right)) for a, b in pairwise(arcs)
    ]
    first, last = arcs[0], arcs[-1]
    if first.left != -oo:
        found.insert(0, (first.left, first.at(first.left), -oo, first.derivative(first.left)))
    if last.right != oo:
        found.append((last.right, last.at(last.right), last.derivative(last.right), oo))
    return found


def conjugate(arcs: list[Arc]) -> list[Arc]:
    """Kinks become straight arcs, straight arcs become kinks, and curvature is inverted."""
    dual = [Arc(low, high, sympy.S.Zero, at, -value) for at, value, low, high in corners(arcs) if low < high]
    for arc in arcs:
        if arc.curvature != 0:
            ends = arc.derivative(arc.left), arc.derivative(arc.right)
            level = arc.slope**2 / (2 * arc.curvature) - arc.level
            dual.append(Arc(*ends, 1 / arc.curvature, -arc.slope / arc.curvature, level))
    affine = Arc(arcs[0].slope, arcs[0].slope, sympy.S.Zero, sympy.S.Zero, -arcs[0].level)
    return sorted(dual, key=lambda arc: sympy.N(arc.left, 50)) or [affine]


def formula(arcs: list[Arc], t: Expr) -> Expr:
    cases = [(sympy.expand(arc.at(t)), t <= arc.right if arc.right != oo else True) for arc in arcs]
    before = [(oo, t < arcs[0].left)] if arcs[0].left != -oo else []
    return sympy.Piecewise(*before, *cases, *([(oo, True)] if arcs[-1].right != oo else []))


def proximal_cases(arcs: list[Arc], t: Expr, step: Expr) -> list[tuple[Expr, Expr, Expr]]:
    """(the prox, the function's value there, the condition on t), from left to right."""

    def up_to(point: Expr, slope: Expr) -> Expr:
        return True if oo in (point, slope) else t <= point + step * slope

    kinks = {at: (at, value, up_to(at, high)) for at, value, low, high in corners(arcs) if low < high}
    cases = [kinks.pop(arcs[0].left)] if arcs[0].left in kinks else []
    for arc in arcs:
        nearest = (t - step * arc.slope) / (1 + step * arc.curvature)
        cases.append((nearest, arc.at(nearest), up_to(arc.right, arc.derivative(arc.right))))
        cases += [kinks[arc.right]] if arc.right in kinks else []
    return cases
