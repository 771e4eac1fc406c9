"""check_seed on seeds that are infinite somewhere: right ones pass, and wrong ones still fail."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import wrightomega, xlogy

import modelkit as mk
from modelkit.testing import check_seed


def root(z, step):
    """The positive solution of v − step/v = z."""
    return (z + np.sqrt(z**2 + 4 * step)) / 2


class LogDet(mk.Seed):
    """−log det of a symmetric matrix."""

    def value(self, z):
        values = np.linalg.eigvalsh(z)
        return -np.log(values).sum() if np.allclose(z, z.T) and values.min() > 0 else np.inf

    def prox(self, z, step):
        values, vectors = np.linalg.eigh((z + z.T) / 2)
        return (vectors * root(values, step)) @ vectors.T

    def to_cvxpy(self, z):
        return -cp.log_det(z)


class LogDetOfSymmetricPart(LogDet):
    def value(self, z):
        return super().value((z + z.T) / 2)

    def prox(self, z, step):
        return super().prox(z, step) + (z - z.T) / 2

    def to_cvxpy(self, z):
        return -cp.log_det((z + z.T) / 2)


class NegativeLog(mk.Seed):
    separable = True

    def value(self, z):
        return -np.log(z).sum() if (z > 0).all() else np.inf

    def prox(self, z, step):
        return root(z, step)

    def to_cvxpy(self, z):
        return -cp.sum(cp.log(z))


class Entropy(mk.Seed):
    separable = True

    def value(self, z):
        return xlogy(z, z).sum() if (z >= 0).all() else np.inf

    def prox(self, z, step):
        return step * wrightomega(z / step - 1 - np.log(step))

    def to_cvxpy(self, z):
        return -cp.sum(cp.entr(z))


class Cone(mk.Seed):
    def value(self, z):
        inside = np.allclose(z, z.T) and np.linalg.eigvalsh(z).min() >= -1e-12 * np.abs(z).max()
        return 0.0 if inside else np.inf

    def prox(self, z, step):
        values, vectors = np.linalg.eigh((z + z.T) / 2)
        return (vectors * values.clip(0)) @ vectors.T


class Ball(mk.Seed):
    def value(self, z):
        return 0.0 if np.linalg.norm(z) <= 1 + 1e-12 else np.inf

    def prox(self, z, step):
        return z / max(1, np.linalg.norm(z))

    def to_cvxpy(self, z):
        return cp.transforms.indicator([cp.norm(z) <= 1])


RIGHT = [
    (LogDet, (3, 3)),
    (LogDet, None),
    (LogDetOfSymmetricPart, (3, 3)),
    (NegativeLog, None),
    (Entropy, None),
    (Cone, (3, 3)),
    (Ball, None),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("random_state", range(2))
@pytest.mark.parametrize("kind, shape", RIGHT)
def test_a_right_seed_passes(kind, shape, random_state):
    report = check_seed(kind(), shape, random_state=random_state)
    report.raise_if_failed()
    assert ("on symmetric matrices" in str(report)) == (kind in (LogDet, Cone))


@pytest.mark.parametrize("kind, shape", RIGHT[:5])
@pytest.mark.parametrize(
    "method, fault, check",
    [
        ("prox", lambda right: lambda z, step: right(z, 1.05 * step), "prox optimality"),
        ("prox", lambda right: lambda z, step: right(z, 1.05 * step), "Fenchel–Young"),
        ("to_cvxpy", lambda right: lambda z: 1.01 * right(z), "value against to_cvxpy"),
    ],
)
def test_a_wrong_seed_fails(kind, shape, method, fault, check):
    seed = kind()
    setattr(seed, method, fault(getattr(seed, method)))
    assert check in [finding.check for finding in check_seed(seed, shape).failures]
