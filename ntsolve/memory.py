"""How much memory this process may really use, and the refusal when that is not enough."""

import os
from contextlib import suppress
from pathlib import Path

from ntsolve.errors import TooLargeError

CGROUP_LIMITS = (("", "memory.max"), ("memory", "memory.limit_in_bytes"))  # versions 2 and 1
# Asking the system costs more than a small solve, and any machine that runs SciPy has this much.
ALWAYS_AVAILABLE = 32 * 2**20
# An estimate counts only the large arrays, and to run out is to be killed without a word.
USABLE_SHARE = 0.85


def available_bytes() -> float:
    """Within the machine's free memory, the container's limit and the process's own."""
    return USABLE_SHARE * min([_machine_bytes(), *_container_limits(), *_process_limits()])


def require(needed: float, purpose: str, limit: int | None = None) -> None:
    """Refuse before allocating if `needed` bytes pass the limit or what is available."""
    if limit is not None and needed > limit:
        shortage = f"the memory limit is {format_bytes(limit)}"
    elif needed > ALWAYS_AVAILABLE and needed > (available := available_bytes()):
        shortage = f"{format_bytes(available)} is available"
    else:
        return
    raise TooLargeError(f"{purpose} needs about {format_bytes(needed)} of memory, and {shortage}")


def format_bytes(size: float) -> str:
    """A size in decimal units, such as '23.1 GB'."""
    for unit in "B", "kB", "MB", "GB", "TB":
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def _machine_bytes() -> float:
    with suppress(OSError, ValueError):
        for line in Path("/proc/meminfo").read_text().splitlines():
            if line.startswith("MemAvailable:"):
                return 1024.0 * int(line.split()[1])
    with suppress(AttributeError, OSError, ValueError):
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return float("inf")


def _container_limits(root: Path = Path("/sys/fs/cgroup")) -> list[float]:
    """The limits of this process's control groups and their ancestors (Docker, SLURM, systemd)."""
    groups = {Path("/")}
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1])
            groups.update([group, *group.parents])
    limits = []
    for group in groups:
        for controller, name in CGROUP_LIMITS:
            with suppress(OSError, ValueError):  # "max" means no limit
                file = root / controller / group.relative_to("/") / name
                limits.append(float(file.read_text()))
    return limits


def _process_limits() -> list[float]:
    try:
        import resource
    except ImportError:  # Windows
        return []
    soft = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [float(limit) for limit in soft if limit != resource.RLIM_INFINITY]
