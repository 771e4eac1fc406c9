"""Classification with wrong labels: the hinge loss against its Moreau enhancement.

Source: Yukawa, Kaneko, Suzuki and Yamada (2023), Section III-G, which has no experiment. The labels
furthest from the boundary are flipped, which is where a bounded loss should help most. The finding is that
it hardly does: convexity needs gamma >= mu·λmax(MᵀM), so at useful weights the loss is almost the hinge.
"""

import numpy as np
from common import mean, options, panels, save

import modelkit as mk

arguments = options(__doc__, quick=5, published=200)
WEIGHTS = np.geomspace(0.2, 50, 7)


def build(rng: np.random.Generator, flipped: float) -> tuple[dict[str, list[mk.Model]], np.ndarray]:
    A, truth, x = rng.standard_normal((60, 10)), rng.standard_normal(10), mk.Variable(10, name="x")
    labels = np.sign(A @ truth)
    labels[np.argsort(-np.abs(A @ truth))[: round(60 * flipped)]] *= -1
    M = labels[:, None] * A / np.linalg.norm(A, axis=1, keepdims=True)
    return {
        "hinge": [mk.Model(mk.half_squares(x) + mu * mk.hinge(M @ x)) for mu in WEIGHTS],
        "enhanced hinge": [mk.models.me_hinge(A, labels, mu, strength=0.95) for mu in WEIGHTS],
    }, truth / np.linalg.norm(truth)


def trial(rng: np.random.Generator, flipped: float) -> dict:
    models, truth = build(rng, flipped)
    answers = {name: [model.solve()["x"] for model in each] for name, each in models.items()}
    # For Gaussian features, the error rate on clean labels is the angle to the truth over π.
    return {
        name: [np.arccos(x @ truth / np.linalg.norm(x)) / np.pi for x in xs] for name, xs in answers.items()
    }


shares = [0.0, 0.1]
records = mk.sweep(trial, {"flipped": shares}, arguments.trials, n_jobs=arguments.jobs)
rates = {(name, s): mean(records, name, flipped=s) for s in shares for name in ("hinge", "enhanced hinge")}

figure, axes = panels(2)
for (name, share), rate in rates.items():
    print(f"{name:>14}, {share:.0%} flipped: best error rate {rate.min():.3f}")
    style = "C0" if name == "hinge" else "C2"
    axes[0].semilogx(WEIGHTS, rate, style + ("o-" if share else ".--"), label=f"{name}, {share:.0%} flipped")
axes[0].set(xlabel="mu", ylabel="error rate on clean labels")
axes[0].legend(fontsize="small")
mk.plot.seed(mk.hinge, 2.0, show=["seed", "enhancement"], ax=axes[1])
save(figure, __file__)

example = build(np.random.default_rng(0), 0.1)[0]["enhanced hinge"][3]
print(example.convexity())
example.cross_check().raise_if_failed()
assert (
    abs(rates["enhanced hinge", 0.1].min() - rates["hinge", 0.1].min())
    < 0.015
    < rates["hinge", 0.0].min()
    < 0.12
)
