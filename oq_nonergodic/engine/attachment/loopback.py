"""Run with `python -m`, this is the stock `oq`, listening on this machine only.

The engine takes its tasks' results on all interfaces, with no setting against it. The demo has no
need of that. Nothing is registered here: the engine finds our GSIMs as it does for any user.
"""

from typing import Any


def keep_on_loopback() -> None:
    from openquake.baselib import zeromq

    engine_init = zeromq.Socket.__init__

    def init(self: Any, end_point: str, *arguments: Any, **keywords: Any) -> None:
        engine_init(self, end_point.replace("0.0.0.0", "127.0.0.1"), *arguments, **keywords)

    zeromq.Socket.__init__ = init


if __name__ == "__main__":
    from openquake.commands.__main__ import oq

    keep_on_loopback()
    oq()
