"""SDPA files, sparse and dense, and the solution files of CSDP."""
