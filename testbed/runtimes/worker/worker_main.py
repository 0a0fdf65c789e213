"""The main program of a worker that a run starts. Its settings come on standard input."""

import faulthandler
import json
import os
import signal
import sys
import threading
from contextlib import closing

_PR_SET_PDEATHSIG = 1


def _end_with_the_run() -> None:
    """The run holds the other end of standard input, which closes however the run dies."""

    def watch() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":  # this also ends a process that is stopped, or stuck outside Python
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def main() -> None:
    config = json.loads(sys.stdin.readline())
    faulthandler.enable()
    faulthandler.register(signal.SIGUSR1, all_threads=False)
    _end_with_the_run()

    from testbed.errors import InputError, RunError
    from testbed.runtimes.transport.dealer import DealerSocket
    from testbed.runtimes.worker.serve import serve

    try:
        with closing(DealerSocket(config["address"], heartbeat=False)) as connection:
            protocol, policy = config["code"]
            serve(connection, token=config["token"], protocol=protocol, policy=policy)
    except (InputError, RunError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
