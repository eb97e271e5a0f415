"""MPS and QPS files, fixed and free, with quadratic rows and cone sections."""
