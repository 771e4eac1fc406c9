"""Compare what modelkit says of a model with what the oracle knows."""

import traceback
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .build import build
from .operators import pick
from .oracle import ERROR, EXACTLY_FEASIBLE, Oracle, Undecided

RTOL = 1e-6  # of max(|optimum|, SHARE · the terms' sizes there, SHARE · the objective's natural size)
SHARE = 1e-3
SHARE_AT_ZERO = 1e-2  # of the natural size, where the optimum is zero
FEASIBLE = 1e-6  # see Oracle.violation
OBJECTIVE_RTOL = 1e-7  # for fit.objective, of the terms' sizes
STRENGTH_RTOL = 1e-6
SURELY_CONVEX, SURELY_NOT = 1 + 1e-10, 1 + 1e-8  # between these strengths either verdict is rounding
WITNESS_RISE = 30  # times the rounding of the three values
LOOSE = 1e-4
AUDITED = 0.15  # the share of models that also go through cross_check and verify
TIME_LIMIT = 10.0  # seconds for one solve, which as a rule needs a hundredth of that


@dataclass
class Result:
    number: int
    failures: list[tuple[str, str]] = field(default_factory=list)
    undecided: list[str] = field(default_factory=list)
    counts: Counter = field(default_factory=Counter)
    log: list[str] = field(default_factory=list)
    restated: list[tuple[tuple, set]] = field(
        default_factory=list
    )  # each one's ways, and its kinds of failure


def scale_of(oracle, truth):
    optimum, natural = abs(truth.optimum), oracle.natural_size
    if optimum <= truth.error + ERROR * natural:
        return SHARE_AT_ZERO * natural
    return max(optimum, SHARE * truth.size, SHARE * natural)


class Trial:
    """One model's checks. A failure's kind starts with "false" for an untruth, and "alarm" for a false alarm."""

    def __init__(self, number, spec):
        self.spec, self.result = spec, Result(number)
        self.oracle, self.rng = Oracle(self.spec), np.random.default_rng([number, 1])
        self.model = self.truth = None
        self.fits = {}  # those that are right, by role

    def fail(self, kind, detail):
        self.result.failures.append((kind, " ".join(f"[{self.spec.family}] {detail}".split())[:300]))

    def count(self, name):
        self.result.counts[name] += 1

    @contextmanager
    def step(self, name):
        """Record an exception, and go on to the next check."""
        try:
            yield
        except Undecided as doubt:
            self.result.undecided.append(f"{name}: {doubt}")
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            self.fail("alarm: exception", f"{name}: {error!r} at {Path(frame.filename).name}:{frame.lineno}")
            self.result.log.append(traceback.format_exc())

    def find_truth(self, checking=True):
        self.count("models")
        verdict = None
        with self.step("convexity"):
            self.model = build(self.spec)
            certificate = self.model.convexity()
            verdict = certificate.verdict
            if checking:
                self.check_certificate(certificate)
        if verdict == "convex" and self.oracle.strength <= SURELY_CONVEX:
            with self.step("oracle"):
                self.truth = self.oracle.solve()
        if self.truth:
            self.count(f"truth: {self.truth.outcome}")
            self.result.log.append(f"oracle: {self.truth}")

    def run(self):
        self.find_truth()
        if self.truth:
            self.check_solves()
        return self.result

    def check_certificate(self, certificate):
        verdict, dense = certificate.verdict, self.oracle.strength
        detail = f"{verdict} at strength {certificate.strength:.10g}; the dense strength is {dense:.10g}"
        self.count(f"verdict: {verdict}")
        self.result.log += [detail, f"eigenvalues of Q: {np.linalg.eigvalsh(self.oracle.Q)}"]
        least = self.oracle.least_strength
        if verdict == "convex" and least > SURELY_NOT:
            self.fail("false convex", detail)
        elif verdict != "convex" and dense <= SURELY_CONVEX:
            self.fail("false nonconvex" if verdict == "nonconvex" else "alarm: convexity not proved", detail)
        elif (
            not least * (1 - STRENGTH_RTOL) - 1e-9
            <= certificate.strength
            <= dense * (1 + STRENGTH_RTOL) + 1e-9
        ):
            self.fail("false strength", detail)
        if (certificate.witness is not None) != (verdict == "nonconvex"):
            self.fail("false witness", f"a witness and the verdict disagree: {detail}")
        elif verdict == "nonconvex" and dense > SURELY_CONVEX:
            self.check_witness(*map(self.spec.stack, certificate.witness))
        elif verdict == "unknown" and least > 1.01 and certificate.sharp:
            self.fail("alarm: sharp without a witness", detail)

    def check_witness(self, a, b):
        self.count("witnesses checked")
        if not np.isfinite([a, b]).all() or max(map(self.oracle.violation, (a, b))) > FEASIBLE:
            return self.fail("false witness", "its ends are not feasible")
        # The objective less ½uᵀQu is convex, so this bounds the rise with no inner solve, however far out.
        most = -(a - b) @ self.oracle.Q @ (a - b) / 8
        if most <= WITNESS_RISE * sum(piece.rounding(u) for piece in self.oracle.pieces for u in (a, b)):
            return self.fail(
                "false witness", f"at a size of {np.abs([a, b]).max():.2g}, Q lets it rise by {most:.3g}"
            )
        left, middle, right = values = [self.oracle.evaluate(u) for u in (a, (a + b) / 2, b)]
        rise = middle.value - (left.value + right.value) / 2
        rounding, error = WITNESS_RISE * sum(v.rounding for v in values), sum(v.error for v in values)
        detail = f"the midpoint rises by {rise:.3g}, where rounding asks for {rounding:.3g}"
        self.result.log.append(f"witness: {a}, {b}: {detail}")
        if not rise + error > rounding:
            self.fail("false witness", detail)
        elif rise - error <= rounding:
            raise Undecided(f"{detail}, and the inner solves err by {error:.3g}")

    def check_solves(self):
        endless = self.truth.outcome == "unattained"  # no method need finish, so none is given long
        early, modest = int(pick(self.rng, [1, 2, 5, 12])), int(pick(self.rng, [30, 300]))
        audited, choice = self.rng.random() < AUDITED, self.rng.random()
        runs = [
            ("auto", "auto", {"max_iter": 500} if endless else {}),
            ("reference", "cvxpy", {}),
        ]
        with self.step("methods"):
            named = sorted(
                name for name, entry in self.model.methods().items() if entry.applies and name != "cvxpy"
            )
            if named:
                name = named[int(choice * len(named))]
                self.count(f"method: {name}")
                runs += [("named", name, {"max_iter": modest}), ("early", name, {"max_iter": early})]
        for role, method, options in runs:
            with self.step(f"solve({method!r})"):
                fit = self.model.solve(method, time_limit=TIME_LIMIT, **options)
                if self.check_fit(role, fit):
                    self.fits[role] = fit
        if audited and "auto" in self.fits:
            self.audit(self.fits["auto"])

    def audit(self, fit):
        self.count("cross_check and verify run")
        with self.step("cross_check"):
            if not (report := self.model.cross_check(["auto"])).ok:
                self.fail("alarm: cross_check", report)
        with self.step("verify"):
            if not (report := self.model.verify(fit)).ok:
                self.fail("alarm: verify", report)

    def check_fit(self, role, fit):
        """Whether the fit is a converged and correct answer. Whatever is untrue of it is recorded."""
        truth, status = self.truth, fit.status
        who = f"{role} ({fit.method}, {fit.iterations} iterations)"
        self.count(f"status, {role}: {status}")
        self.result.log.append(f"{who}: {status}, objective {fit.objective!r}, gap {fit.gap!r}")
        expected = {"minimiser": "converged", "unattained": None}.get(truth.outcome, truth.outcome)
        detail = f"{who} says {status}; the truth is {truth.outcome}, {truth.optimum:.10g}"
        if status in ("infeasible", "unbounded"):
            if status != truth.outcome:
                self.fail(f"false {status}", detail)
            return False
        if status == "converged" and truth.outcome in ("infeasible", "unbounded"):
            self.fail("false converged", detail)
            return False
        if role in ("auto", "reference") and expected not in (status, None):
            self.fail(f"alarm: {role} did not finish", detail)
        if status == "converged":
            self.check_attained(who, fit)
        u = self.spec.stack(fit.point)
        if not np.isfinite(u).all() or (status == "converged" and not np.isfinite(fit.objective)):
            if status == "converged":
                self.fail("false converged", f"{who} has the objective {fit.objective} at {u}")
            return False
        found, violation = self.oracle.evaluate(u), self.oracle.violation(u)
        self.result.log.append(f"    u = {u}\n    NumPy objective {found.value!r}, violation {violation:.3g}")
        self.check_objective(who, fit, found)
        if truth.outcome == "infeasible":
            return False
        scale = scale_of(self.oracle, truth)
        excess, error = found.value - truth.optimum, truth.error + found.error + found.rounding
        if status == "converged" and np.isfinite(found.value) and found.rounding > RTOL * scale:
            self.fail(
                "false converged", f"{who} is at a size of {np.abs(u).max():.2g}, where rounding hides all"
            )
            return False
        if violation <= 1e-3 * EXACTLY_FEASIBLE and excess < -error - 0.1 * RTOL * scale:
            raise Undecided(f"{who} is feasible and {-excess:.3g} below the oracle's optimum")
        self.check_gap(who, fit, excess, error + ERROR * max(found.size, self.oracle.natural_size), scale)
        if status != "converged":
            return False
        if violation > FEASIBLE:
            self.fail("false converged", f"{who} violates a constraint by {violation:.3g}")
        elif not abs(excess) <= RTOL * scale + error:
            where = f"{excess / scale:+.3g} from the optimum {truth.optimum:.10g}, at a violation of {violation:.2g}"
            self.fail("false converged", f"{who} is {where}")
        else:
            return truth.outcome == "minimiser"
        return False

    def check_attained(self, who, fit):
        attained = getattr(fit, "attained", True)
        if attained != (self.truth.outcome == "minimiser"):
            self.fail("false attained", f"{who} has attained = {attained}; the truth is {self.truth.outcome}")

    def check_objective(self, who, fit, found):
        if fit.status != "converged" and np.isinf(fit.objective) and self.near_a_domains_edge(fit):
            return
        allowed = OBJECTIVE_RTOL * max(found.size, SHARE * self.oracle.natural_size)
        allowed += found.error + 10 * found.rounding
        if fit.objective != found.value and not abs(fit.objective - found.value) <= min(allowed, 1e300):
            self.fail(
                "false objective", f"{who} reports {fit.objective:.12g}; NumPy gives {found.value:.12g}"
            )

    def near_a_domains_edge(self, fit):
        u = self.spec.stack(fit.point)
        if "simplex as a seed" in self.spec.tags and self.oracle.violation(u) > 1e-9:
            return True  # the oracle has it as constraints, which add nothing to the objective
        return any(p.row.positive and (p.K @ u + p.e).min() < 1e-12 for p in self.oracle.pieces)

    def check_gap(self, who, fit, excess, error, scale):
        if fit.status == "converged":
            self.count(
                f"converged gaps: {'None' if fit.gap is None else 'loose' if fit.gap > LOOSE * scale else 'tight'}"
            )
        if fit.gap is None or fit.gap == np.inf:
            return
        self.count("gaps checked" if fit.status == "converged" else "gaps checked before convergence")
        if not np.isfinite(excess) or not fit.gap >= excess - error:
            self.fail("false gap", f"{who} reports {fit.gap:.6g}, but is {excess:.6g} above the optimum")
