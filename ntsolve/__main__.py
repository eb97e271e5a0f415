"""`python -m ntsolve`."""

from ntsolve.cli import main

main()
