"""The whole process on a small file, beside the import of SciPy that it cannot avoid."""

import sys
from statistics import median

import click

from benchmarks.measuring import NTSOLVE, print_heading, print_row, run

BASELINE = "import scipy.linalg, scipy.sparse"
TIME_LIMIT = 60.0


@click.command()
@click.argument("file", type=click.Path(exists=True))
@click.option("--repeat", default=20, show_default=True)
def main(file: str, repeat: int) -> None:
    """Time `ntsolve FILE`. The commands take turns, so that noise hits them alike."""
    commands = {
        f'python -c "{BASELINE}"': [sys.executable, "-c", BASELINE],
        "ntsolve FILE": [*NTSOLVE, file],
        "ntsolve --help": [*NTSOLVE, "--help"],
    }
    times: dict[str, list[float]] = {label: [] for label in commands}
    for _ in range(repeat):
        for label, command in commands.items():
            finished = run(command, None, TIME_LIMIT)
            if finished.code:
                raise click.ClickException(f"{label} ended with exit code {finished.code}")
            times[label].append(finished.seconds)
    medians = {label: median(seconds) for label, seconds in times.items()}
    baseline = next(iter(medians.values()))
    print_heading("command", "median ms", "ratio")
    for label, seconds in medians.items():
        print_row([f"`{label}`", f"{1000 * seconds:.0f}", f"{seconds / baseline:.2f}"])


if __name__ == "__main__":
    main()
