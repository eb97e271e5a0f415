"""Measurements of ntsolve. Run each from the source folder, as `python -m benchmarks.NAME`."""
