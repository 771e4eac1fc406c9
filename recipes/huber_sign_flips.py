"""Regression and scale when some responses have the wrong sign: N = 500, p = 250, 20 dB.

Source: Ollila and Mian (2020), Figure 1.
"""

import numpy as np
from common import mean, mismatch, options, panels, save

import modelkit as mk


def draw(rng: np.random.Generator, flipped: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    X, beta = rng.standard_normal((500, 250)), rng.standard_normal(250)
    sigma = np.linalg.norm(X @ beta) / np.sqrt(500 * 100)
    return (
        X,
        (X @ beta + sigma * rng.standard_normal(500)) * np.where(rng.random(500) < flipped, -1, 1),
        beta,
        sigma,
    )


def trial(rng: np.random.Generator, flipped: float) -> dict:
    X, y, beta, sigma = draw(rng, flipped)
    huber, squares = mk.models.huber(X, y).solve(), np.linalg.lstsq(X, y)[0]
    fits = {"Huber": (huber["x"], huber["sigma"]), "least squares": (squares, np.std(y - X @ squares))}
    return {name: [mismatch(x, beta), np.log10(scale / sigma) ** 2] for name, (x, scale) in fits.items()}


arguments, shares = options(__doc__, quick=5, published=2000), [0.0, 0.02, 0.04, 0.06, 0.08, 0.1]
records = mk.sweep(trial, {"flipped": shares}, arguments.trials, n_jobs=arguments.jobs)
errors = {
    name: np.array([mean(records, name, flipped=s) for s in shares]) for name in ("least squares", "Huber")
}

figure, axes = panels(2)
for name, curve in errors.items():
    print(f"{name:>13}: coefficients {curve[:, 0].round(3)}, scale {curve[:, 1].round(3)}")
    for ax, values, label in zip(axes, curve.T, ("‖β̂ − β‖² / ‖β‖²", "log₁₀²(σ̂ / σ)")):
        ax.plot(shares, values, "o-", label=name)
        ax.set(xlabel="share of flipped signs", ylabel=label)
axes[0].legend()
save(figure, __file__)

X, y, _, _ = draw(np.random.default_rng(0), 0.1)
mk.models.huber(X[:100, :30], y[:100]).cross_check(["auto", "mm"]).raise_if_failed()
assert errors["Huber"][-1, 0] < errors["least squares"][-1, 0] / 5
