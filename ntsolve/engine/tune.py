import os


def T(name, default):
    return float(os.environ.get("NT_" + name, default))
