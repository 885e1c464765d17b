"""`python -m tests.support.faults FAULT TRIGGER run ...`: the real command, with one fault laid in its way.

The fault strikes once, at the first write of its kind after the file TRIGGER appears. The fault `poison` is a
bug in the engine, which strikes at every event about the name `POISON`.
"""

import os
import signal
import sys
import time
from pathlib import Path

from monitor.cli import main
from monitor.engine.intake import EventIntake
from storage.repository import Repository

POISON = "POISON"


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


def lay_poison():
    original = EventIntake.take

    def faulty(intake, event):
        is_new = original(intake, event)
        if getattr(event, "name", None) == POISON:
            raise OverflowError("after the event has changed the facts")
        return is_new

    EventIntake.take = faulty


if __name__ == "__main__":
    if sys.argv[1] == "poison":
        lay_poison()
    else:
        lay(sys.argv[1], Path(sys.argv[2]))
    main(sys.argv[3:])
