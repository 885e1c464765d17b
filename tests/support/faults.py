"""`python -m tests.support.faults FAULT TRIGGER run ...`: the real command, with one fault laid in its way.

The fault strikes once, at the first write of its kind after the file TRIGGER appears.
"""

import os
import signal
import sys
import time
from pathlib import Path

from monitor.cli import main
from storage.repository import Repository


def lay(fault, trigger):
    action, moment, method = fault.split("-")
    method = {"commit": "commit", "snapshot": "publish", "transaction": "_add_checkpoint"}[method]
    original = getattr(Repository, method)

    def strike(now):
        if now == moment and trigger.exists():
            trigger.unlink()
            os.kill(os.getpid(), {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}[action])
            # The signal may go to another thread first, and this one must not get on with its write meanwhile.
            time.sleep(0.2)

    def faulty(*arguments):
        strike("before")
        result = original(*arguments)
        strike("after")
        return result

    setattr(Repository, method, faulty)


if __name__ == "__main__":
    lay(sys.argv[1], Path(sys.argv[2]))
    main(sys.argv[3:])
