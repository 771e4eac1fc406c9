"""The command line and the output folder that the recipes share."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure


def options(description: str | None, quick: int = 0, published: int = 0) -> argparse.Namespace:
    """`--full` is the published size. With `quick` trials by default, there are `--trials` and `--jobs` too."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--full", action="store_true", help="the published size")
    if quick:
        parser.add_argument("--trials", type=int, help=f"{quick} by default, and {published} with --full")
        parser.add_argument("--jobs", type=int, default=1, help="processes to run the trials on")
    arguments = parser.parse_args()
    if quick:
        arguments.trials = arguments.trials or (published if arguments.full else quick)
    return arguments


def panels(
    columns: int = 1, rows: int = 1, width: float = 4.6, height: float = 3.6, **shared: Any
) -> tuple[Figure, Any]:
    return plt.subplots(
        rows, columns, figsize=(width * columns, height * rows), layout="constrained", **shared
    )


def save(figure: Figure, script: str) -> None:
    path = Path("output") / f"{Path(script).stem}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"saved {path}")


def mean(records: Sequence[dict[str, Any]], result: str, **point: Any) -> Any:
    """The mean of one result over the trials at a point of the grid. A failed trial is an error here."""
    chosen = [record for record in records if point.items() <= record.items()]
    failures = [record["failure"] for record in chosen if "failure" in record]
    if failures:
        raise RuntimeError(f"{len(failures)} trials failed, the first with {failures[0]}")
    return np.mean([record[result] for record in chosen], axis=0)


def mismatch(estimate: Any, truth: Any) -> float:
    """‖estimate − truth‖² / ‖truth‖²."""
    return float(np.sum((estimate - truth) ** 2) / np.sum(truth**2))


def psnr(image: Any, truth: Any) -> float:
    """In dB, for images between 0 and 1."""
    return float(-10 * np.log10(np.mean((np.clip(image, 0, 1) - truth) ** 2)))


def camera(side: int) -> Any:
    """scikit-image's photograph, averaged down from 512 × 512."""
    from skimage.data import camera

    return camera().reshape(side, 512 // side, side, 512 // side).mean(axis=(1, 3)) / 255


def show_images(axes: Any, images: dict[str, Any], truth: Any) -> None:
    for ax, (name, image) in zip(axes, {"original": truth, **images}.items()):
        ax.imshow(image, cmap="gray", vmin=0, vmax=1)
        ax.set_title(name if image is truth else f"{name}, {psnr(image, truth):.1f} dB")
        ax.set_axis_off()
    print({name: round(psnr(image, truth), 1) for name, image in images.items()})
