"""Models of a symmetric matrix, their truth from hand-written CVXPY, and their restatements by congruence."""

from functools import cached_property

import cvxpy as cp
import numpy as np

import modelkit as mk

from .build import SENSES
from .operators import pick
from .oracle import EXACTLY_FEASIBLE, SURE, Truth, Undecided, Value, attempts
from .restatements import Restated, powers

SHARE = 0.1  # of the seeds have such a model too
KINDS = ("linear", "quadratic", "graphical lasso")


def symmetric(rng, n):
    matrix = rng.standard_normal((n, n))
    return (matrix + matrix.T) / 2


def correlations(rng, n):
    samples = rng.standard_normal((n + 3, n)) + rng.standard_normal((n + 3, 1))
    samples /= np.linalg.norm(samples, axis=0)
    return samples.T @ samples


class MatrixOracle:
    """⟨C, X⟩ or ½‖X − C‖² over X ⪰ 0, or −log det X + ⟨C, X⟩ + Σ W|X|. Its unknowns u are all of X's entries.

    Each of `conditions` is (A, sense, b), for ⟨A, X⟩ against b. `inside` meets them, and is positive definite.
    """

    def __init__(self, rng):
        self.kind, n = pick(rng, KINDS), int(rng.integers(2, 5))
        self.side, self.n, self.conditions = n, n * n, []
        inside, eye = (correlations(rng, n) + np.eye(n)) / 2, np.eye(n)
        self.inside = inside.ravel()
        if self.kind == "graphical lasso":
            self.C, weights = correlations(rng, n), rng.uniform(0.02, 0.3, (n, n))
            self.W = pick(rng, [0.1, (weights + weights.T) / 2]) * pick(rng, [1 - eye, np.ones((n, n))])
        else:
            self.C = symmetric(rng, n) * pick(rng, [1, 3])
            held = pick(
                rng, ["trace", "at most a trace", "diagonal"] + ["nothing"] * (self.kind == "quadratic")
            )
            if held == "diagonal":
                self.conditions += [(np.diag(row), "==", 1.0) for row in eye]
            elif held != "nothing":
                self.conditions.append((eye, "==" if held == "trace" else "<=", float(n)))
            if rng.random() < 0.4:
                corner = (np.outer(eye[0], eye[-1]) + np.outer(eye[-1], eye[0])) / 2
                self.conditions.append((corner, pick(rng, list(SENSES)), inside[0, -1]))
        self.rows = []  # as in Oracle
        for A, sense, b in self.conditions:
            sign = -1 if sense == ">=" else 1
            self.rows.append((sign * A.reshape(1, -1), np.array([-sign * b]), sense == "=="))
        self.natural_size = max(self.evaluate(self.inside).size, 1.0)

    def square(self, u):
        X = np.reshape(u, (self.side, self.side))
        return (X + X.T) / 2

    def evaluate(self, u):
        X = self.square(u)
        parts = ((X - self.C) ** 2 / 2 if self.kind == "quadratic" else self.C * X).ravel()
        if self.kind == "graphical lasso":
            values = np.linalg.eigvalsh(X)
            parts = np.r_[parts, np.sum(self.W * np.abs(X)), -np.log(values) if values[0] > 0 else np.inf]
        size = float(np.abs(parts).sum())
        return Value(float(parts.sum()), size, 0.0, 10 * np.finfo(float).eps * size)

    def violation(self, u):
        reach = max(np.abs(u).max(), 1)
        worst = max(-np.linalg.eigvalsh(self.square(u))[0] / (self.side * reach), 0.0)
        for C, d, equality in self.rows:
            excess = (C @ u + d).item()
            worst = max(worst, (abs(excess) if equality else excess) / (np.abs(C).sum() * reach + abs(d[0])))
        return float(worst)

    def solve(self):
        X = cp.Variable((self.side, self.side), symmetric=True)
        constraints = [SENSES[sense](cp.trace(A @ X), b) for A, sense, b in self.conditions]
        objective = cp.sum_squares(X - self.C) / 2 if self.kind == "quadratic" else cp.trace(self.C @ X)
        if self.kind == "graphical lasso":
            objective += cp.sum(cp.multiply(self.W, cp.abs(X))) - cp.log_det(X)
        else:
            constraints.append(X >> 0)
        problem = cp.Problem(cp.Minimize(objective), constraints)
        for tol in attempts(problem):
            if problem.status == cp.OPTIMAL and self.violation(u := X.value.ravel()) <= EXACTLY_FEASIBLE:
                found = self.evaluate(u)
                reach = max(found.size, self.natural_size)
                error = abs(found.value - problem.solution.opt_val) + tol * reach
                if error <= SURE * reach:
                    return Truth("minimiser", found.value, found.size, error, u.copy())
        raise Undecided(f"no solver was sure of the matrix model: the last status was {problem.status}")


class RestatedMatrix(Restated):
    """Its variable is D X D, which is `scales` times X entry by entry."""

    def __init__(self, oracle, truth, ways, rng):
        self.scales = np.ones((oracle.side, oracle.side))
        super().__init__(oracle, truth, ways, rng)
        self.notes.append(f"matrix model: {oracle.kind}")

    def congruence(self, rng):
        diagonal = powers(rng, -3, 3, self.oracle.side)
        self.scales = np.outer(diagonal, diagonal)
        if self.oracle.kind == "graphical lasso":
            self.constant -= 2 * np.log(diagonal).sum()
        return diagonal

    def forward(self, u):
        return {"X": self.oracle.square(u) * self.scales}

    def back(self, point):
        return (point["X"] / self.scales).ravel()

    @cached_property
    def model(self):
        plain, scales = self.oracle, self.scales
        X = mk.Variable(scales.shape, "X", symmetric=True)
        constraints = [SENSES[sense]((A / scales * X).sum(), b) for A, sense, b in plain.conditions]
        C, quadratic = plain.C, plain.kind == "quadratic"
        objective = mk.half_squares(X / scales - C) if quadratic else (C / scales * X).sum()
        if plain.kind == "graphical lasso":
            objective = mk.neg_log.of_eigenvalues()(X) + objective + mk.l1.weighted(plain.W / scales)(X)
        else:
            constraints.append(X >> 0)
        return mk.Model(self.factor * (objective + self.added if self.added else objective), constraints)


def matrix_models(number):
    """For a share of the seeds: a matrix model as drawn, under a congruence, and under that and more."""
    rng = np.random.default_rng([number, 3])
    if rng.random() >= SHARE:
        return []
    oracle = MatrixOracle(rng)
    truth, more = oracle.solve(), ["units of the objective", "constant"]
    choices = [], ["congruence"], ["congruence", *pick(rng, [more[:1], more[1:], more])]
    return [RestatedMatrix(oracle, truth, ways, rng) for ways in choices]
