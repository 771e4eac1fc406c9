"""Sparse recovery from 64 measurements of 128 unknowns at 30 dB: the lasso, GMC and PMC, and plain MC failing.

Source: Yukawa, Kaneko, Suzuki and Yamada (2023), Experiment A. Here every method gets the weight, and the
strength, with the lowest mean error on a grid.
"""

import numpy as np
from common import mean, mismatch, options, panels, save

import modelkit as mk

arguments = options(__doc__, quick=3, published=300)
WEIGHTS = np.geomspace(8, 0.125, 13 if arguments.full else 7)


def draw(rng: np.random.Generator, nonzeros: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    A, truth = rng.standard_normal((64, 128)), rng.standard_normal(128) * (rng.permutation(128) < nonzeros)
    return A, A @ truth + 10**-1.5 * np.linalg.norm(A @ truth) / 8 * rng.standard_normal(64), truth


def trial(rng: np.random.Generator, nonzeros: int) -> dict:
    A, y, truth = draw(rng, nonzeros)
    strengths = (0.3, 0.6, 0.8, 0.95) if arguments.full else (0.8,)
    paths = {
        "lasso": [mk.models.lasso(A, y, 1).path("mu", WEIGHTS)],
        "GMC": [mk.models.gmc(A, y, 1, s).path("mu", WEIGHTS) for s in strengths],
        "PMC": [mk.models.pmc(A, y, 1, s).path("mu", WEIGHTS, calibrate="gamma") for s in strengths],
    }
    return {
        name: [mismatch(fit["x"], truth) for path in each for fit in path] for name, each in paths.items()
    }


sizes = [5, 10, 15, 20, 25, 30] if arguments.full else [10, 20]
records = mk.sweep(trial, {"nonzeros": sizes}, arguments.trials, n_jobs=arguments.jobs)
best = {
    name: [10 * np.log10(mean(records, name, nonzeros=k).min()) for k in sizes]
    for name in ("lasso", "GMC", "PMC")
}

figure, (left, right) = panels(2)
for name, errors in best.items():
    print(f"{name:>5}, dB at {sizes} nonzeros: {np.round(errors, 1)}")
    left.plot(sizes, errors, "o-", label=name)
left.set(xlabel="nonzeros", ylabel="mismatch, dB", title=f"mean of {arguments.trials} trials", xticks=sizes)
left.legend()

# Plain MC on a wide design is not convex for any gamma, and where ISDA ends depends on where it starts.
rng = np.random.default_rng(1)
(A, y, truth), x = draw(rng, 20), mk.Variable(128, name="x")
plain, projective = mk.Model(mk.half_squares(A @ x - y) + mk.enhance(mk.l1, 0.3)(x)), mk.models.pmc(A, y, 1.0)
ends = {}
for name, model in {"MC, not convex": plain, "PMC, convex": projective}.items():
    starts = np.random.default_rng(2).standard_normal((8, 128)) * np.geomspace(0.01, 3, 8)[:, None]
    ends[name] = [
        10 * np.log10(mismatch(model.solve("isda", x0=x0, tol=1e-5, allow_nonconvex=True)["x"], truth))
        for x0 in starts
    ]
    print(f"{name}, dB from 8 starts: {np.round(ends[name], 1)}")
    right.semilogx(
        np.geomspace(0.01, 3, 8), ends[name], "o-", color="C3" if model is plain else "C2", label=name
    )
right.set(xlabel="size of the random start", ylabel="mismatch, dB", title="one instance, 20 nonzeros")
right.legend()
save(figure, __file__)

for model in (projective, mk.models.gmc(A, y, 1.0)):
    model.cross_check(["auto"]).raise_if_failed()
assert plain.convexity().verdict == "nonconvex" and np.ptp(ends["MC, not convex"]) > 10 > 0.1 > np.ptp(
    ends["PMC, convex"]
)
assert np.mean(best["PMC"]) < np.mean(best["lasso"])
