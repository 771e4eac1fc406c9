"""Cross-checks in threads and at an optimum of zero."""

import threading
import warnings

import numpy as np

import modelkit as mk
from modelkit import enhance, half_squares, l1, models, ops


def test_threads_leave_the_warning_filters_alone():
    model = models.pmc(*mk.datasets.stackloss(), 5.0)
    model.cross_check(["auto"])
    before, seen = list(warnings.filters), []

    def work():
        for _ in range(8):
            model.cross_check(["auto"], callback=lambda state: seen.append(list(warnings.filters)))

    threads = [threading.Thread(target=work) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(seen) >= 16 and all(filters == before for filters in [*seen, warnings.filters])


def test_cross_checks_at_an_optimum_of_zero():
    x, A = mk.Variable(6, "x"), np.random.default_rng(0).standard_normal((9, 6))
    for objective in (
        half_squares(x - 2) + l1(ops.diff(6) @ x),
        half_squares(x - 2) + 0.1 * enhance(l1, 1.0)(ops.diff(6) @ x),
        half_squares(A @ x - A.sum(axis=1)) + mk.hinge(2 * x),
        mk.linf(A @ x - A.sum(axis=1)) + mk.l2(ops.diff(6) @ x),
        mk.hinge(A[:4] @ x) + mk.huber(1)(A[4:6] @ x - 1),
    ):
        mk.Model(objective).cross_check().raise_if_failed()
