"""Draw every method's largest error by iteration, on one problem."""

from pathlib import Path

import click
from matplotlib.figure import Figure
from PIL import Image

import ntsolve
from benchmarks.measuring import print_heading, print_row
from ntsolve.result import Iteration
from ntsolve.settings import METHODS

LINE_STYLES = ("-", "--", "-.")  # so that neighbouring curves differ in black and white too
PALETTE = 128  # enough colours for smooth lines, in a far smaller file


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("picture", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--tol", default=1e-7, show_default=True, help="Where each method stops.")
def main(file: Path, picture: Path, tol: float) -> None:
    """Solve FILE by each method that takes it, print the iterations, and draw PICTURE."""
    problem = ntsolve.read(file)
    figure = Figure(figsize=(8, 4), dpi=100, layout="constrained")
    axes = figure.subplots()
    print_heading("method", "status", "iterations")
    for number, method in enumerate(name for name in METHODS if name != "auto"):
        history: list[Iteration] = []
        settings = ntsolve.Settings(method=method, tol=tol)
        try:
            result = ntsolve.solve(problem, settings, callback=history.append)
        except ntsolve.NtsolveError as refusal:
            print_row([method, refusal, ""])
            continue
        print_row([method, result.status, result.iterations])
        axes.loglog(
            [step.iteration for step in history[1:]],
            [max(step.gap, step.primal_residual, step.dual_residual) for step in history[1:]],
            LINE_STYLES[number % len(LINE_STYLES)],
            label=f"{method} ({result.iterations})",
        )
    axes.set(xlabel="iteration", ylabel="largest of gap and residuals")
    axes.set_title(file.name, parse_math=False)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", title="method (iterations)", frameon=False)
    figure.savefig(picture)
    if picture.suffix == ".png":
        Image.open(picture).convert("RGB").quantize(PALETTE, Image.Quantize.FASTOCTREE).save(
            picture
        )


if __name__ == "__main__":
    main()
