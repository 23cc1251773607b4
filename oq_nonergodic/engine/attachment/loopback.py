"""Run with `python -m`, this is the stock `oq`, listening on this machine only.

The engine takes its tasks' results on all interfaces, with no setting against it. Only a cluster
has need of that. Nothing is registered here: the engine finds our GSIMs as it does for any user.
"""

from functools import cache
from typing import Any

_LOOPBACK = "127.0.0.1"
CLUSTERS = ("zmq", "slurm")


def keep_on_loopback() -> None:
    """Unless the engine is set to take results from other machines."""
    from openquake.baselib import config, parallel

    if parallel.oq_distribute() not in CLUSTERS or config.dbserver.receiver_host == _LOOPBACK:
        config.dbserver["receiver_host"] = _LOOPBACK
        _bind_sockets_to_loopback()


@cache
def _bind_sockets_to_loopback() -> None:
    from openquake.baselib import zeromq

    engine_init = zeromq.Socket.__init__

    def init(self: Any, end_point: str, *arguments: Any, **keywords: Any) -> None:
        engine_init(self, end_point.replace("0.0.0.0", _LOOPBACK), *arguments, **keywords)

    zeromq.Socket.__init__ = init


if __name__ == "__main__":
    from openquake.commands.__main__ import oq

    keep_on_loopback()
    oq()
