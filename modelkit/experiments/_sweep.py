"""Trials over a grid. Each has its own random stream, so the records do not depend on who ran it."""

from __future__ import annotations

import copy
import inspect
import itertools
import os
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

import numpy as np

from .._arrays import as_count
from ..solvers._driver import interrupts_propagate
from ._checkpoint import Checkpoint, Key
from ._identity import describe, fingerprint

Record = dict[str, Any]
Job = tuple[Key, Record]


def _plain(value: Any, name: str) -> Any:
    """A result as JSON would give it back, so that a resumed sweep has the same records."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item, name) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise TypeError(
        f"the result {name!r} is a {type(value).__name__}. Return numbers, strings or lists of them."
    )


def _flat(result: Any, prefix: str = "") -> Record:
    if not isinstance(result, Mapping):
        return {prefix[:-1] or "value": _plain(result, prefix[:-1] or "value")}
    return {
        name: value
        for key, inner in result.items()
        for name, value in _flat(inner, f"{prefix}{key}.").items()
    }


def _run(trial: Callable[..., Any], seed: int, key: Key, point: Record) -> tuple[Key, Record]:
    # Its own copies, as in another process, so that a trial which writes to them changes no other trial.
    point = {
        name: copy.deepcopy(v) if isinstance(v, np.ndarray | list | dict | set) else v
        for name, v in point.items()
    }
    try:
        with interrupts_propagate():
            result = _flat(trial(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key)), **point))
    except Exception as error:
        return key, {"failure": f"{type(error).__name__}: {error}"}
    return key, result


def _serial(run: Callable[..., Job], jobs: list[Job]) -> Generator[Job, None, None]:
    yield from itertools.starmap(run, jobs)


def _local(run: Callable[..., Job], jobs: list[Job], n_jobs: int) -> Generator[Job, None, None]:
    from joblib import Parallel, delayed

    yield from Parallel(n_jobs, batch_size=1, return_as="generator_unordered")(
        delayed(run)(*job) for job in jobs
    )


def _distributed(run: Callable[..., Job], jobs: list[Job], client: Any) -> Generator[Job, None, None]:
    from distributed import KilledWorker, as_completed

    # In a closure, Dask does not look inside the grid's values for tasks of its own.
    futures = {client.submit(_deferred(run, job), pure=False): job[0] for job in jobs}
    try:
        for future in as_completed(list(futures)):
            try:
                yield future.result()
            except KilledWorker:
                yield futures[future], {"failure": "KilledWorker: every worker that ran this trial died"}
            del futures[future]
    finally:
        client.cancel(list(futures))


def _deferred(run: Callable[..., Job], job: Job) -> Callable[[], Job]:
    def trial() -> Job:
        return run(*job)

    return trial


def sweep(
    trial: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    trials: int,
    seed: int = 0,
    n_jobs: int = 1,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    progress: bool | None = None,
) -> list[Record]:
    """Call `trial(rng, **point)` for each point of the grid, `trials` times, and give one flat record each.

    A record holds the point, the "trial" number and the trial's results: the entries of the dict that it
    returns, or else its "value". A trial that raises has a "failure" entry instead. The records, and their
    order, are the same however the trials are run.

    Parameters
    ----------
    grid : a list of values for each name. The points are all their combinations.
    n_jobs : local processes, as in joblib; -1 uses every core.
    client : a `dask.distributed.Client` to run the trials on.
    checkpoint : a file that receives each finished trial. Calling again with it resumes.
    progress : show a progress bar. By default it shows in a terminal or a notebook.
    """
    from tqdm.auto import tqdm

    if not callable(trial) or not isinstance(grid, Mapping):
        raise TypeError("sweep takes a function trial(rng, **point) and a grid, which is a dict of lists.")
    axes = {name: _axis(name, values) for name, values in grid.items()}
    trials, seed = as_count(trials, "trials"), as_count(seed, "seed", 0)
    if client is not None and n_jobs != 1:
        raise ValueError("give n_jobs or client, and not both.")
    points = [dict(zip(axes, values)) for values in itertools.product(*axes.values())]
    _require_signature(trial, points[0])
    keys, run = list(itertools.product(range(len(points)), range(trials))), partial(_run, trial, seed)
    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            identity = {"function": describe(trial), "grid": describe(axes), "trials": trials, "seed": seed}
            store = stack.enter_context(closing(Checkpoint(checkpoint, identity, fingerprint([trial, axes]))))
        done = {} if store is None else dict(store.done)
        jobs = [(key, points[key[0]]) for key in keys if key not in done]
        if client is not None:
            results = _distributed(run, jobs, client)
        else:
            results = _serial(run, jobs) if n_jobs == 1 else _local(run, jobs, n_jobs)
        hidden = None if progress is None else not progress
        bar = stack.enter_context(
            tqdm(total=len(keys), initial=len(keys) - len(jobs), desc="sweep", disable=hidden)
        )
        for key, result in stack.enter_context(closing(results)):
            done[key] = result
            if store is not None:
                store.add(key, result)
            bar.update()
    return [_record(points[key[0]], key[1], done[key]) for key in keys]


def _record(point: Record, number: int, result: Record) -> Record:
    own = {**point, "trial": number}
    return own | {f"result.{name}" if name in own else name: value for name, value in result.items()}


def _axis(name: str, values: Any) -> list[Any]:
    if name in ("trial", "failure"):
        raise ValueError(f"the records use the name {name!r} themselves. Give that grid entry another.")
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise TypeError(f"grid[{name!r}] must be a list of values, but it is {values!r}. Write [{values!r}].")
    listed = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not listed:
        raise ValueError(f"grid[{name!r}] is empty, so there would be no trials. Give it a value.")
    return listed


def _require_signature(trial: Callable[..., Any], point: Record) -> None:
    try:
        inspect.signature(trial).bind(None, **point)
    except TypeError as error:
        raise TypeError(
            f"trial must take (rng, {', '.join(point)}), but calling it so fails: {error}."
        ) from None
    except ValueError:
        pass  # a built-in without a signature
