"""Batch runs: many files, each solved in a process that may be killed, and a row for each."""
