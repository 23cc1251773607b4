"""The engine's own worker pool, on loopback, with one folder out of its reach.

python -m tests.engine.zmq_workers PORT FOLDER
"""

import os
import sys

from openquake.baselib.workerpool import WorkerPool

from oq_nonergodic.engine.attachment.loopback import keep_on_loopback


def deny_folder(event, arguments):
    if event == "open" and os.path.realpath(str(arguments[0])).startswith(sys.argv[2]):
        raise FileNotFoundError(f"{arguments[0]} is not on this node")


# Outside the block below, so that each spawned worker runs it too.
sys.addaudithook(deny_folder)

if __name__ == "__main__":
    keep_on_loopback()
    WorkerPool(int(sys.argv[1]), num_workers=2).start()
