"""SeDuMi problems in MATLAB files."""
