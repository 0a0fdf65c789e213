"""What all the processes that the testbed starts have in common."""

import os
import signal
import sys

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def child_environment() -> dict[str, str]:
    """It finds the same modules as this process."""
    return _ONE_THREAD | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(sys.path)}


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"
