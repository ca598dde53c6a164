"""How many threads a job may use."""

import os
from numbers import Integral


def thread_count(threads: int | None) -> int:
    """Return `threads`, else `OMP_NUM_THREADS`, else the cores that this process may use."""
    if threads is not None:
        if not isinstance(threads, Integral) or threads < 1:
            raise ValueError(f"threads must be a whole number, 1 or more, not {threads!r}")
        return min(int(threads), 1024)
    stated = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if stated.isdecimal() and int(stated) > 0:
        return min(int(stated), 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
