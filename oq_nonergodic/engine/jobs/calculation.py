"""A calculation of the user's own engine, in this process: its database, log and workers."""

import getpass
import io
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from oq_nonergodic.engine.attachment.loopback import CLUSTERS, keep_on_loopback


@contextmanager
def calculation(parameters: dict[str, Any]) -> Iterator[tuple[int, int]]:
    """Its id, and the number of its workers. Its log goes to the engine's database alone."""
    from openquake.commonlib import logs

    keep_on_loopback()
    with _root_logger_lent():
        _open_database()
        with logs.init(parameters, log_file=os.devnull) as job, _workers(job.calc_id) as count:
            yield job.calc_id, count


@contextmanager
def _root_logger_lent() -> Iterator[None]:
    """The engine logs through it, and on an error removes its handlers."""
    handlers, level = [*logging.root.handlers], logging.root.level
    logging.root.handlers[:] = [logging.NullHandler()]
    logging.root.setLevel(logging.INFO)
    try:
        yield
    finally:
        logging.root.handlers[:] = handlers
        logging.root.setLevel(level)


def _open_database() -> None:
    """As `oq engine --run` does."""
    from openquake.baselib import config
    from openquake.commonlib import datastore, logs

    os.makedirs(datastore.get_datadir(), exist_ok=True)
    host = os.environ.get("OQ_DATABASE", config.dbserver.host)
    if host not in ("127.0.0.1", "local") or getpass.getuser() == "openquake":
        from openquake.server import dbserver

        dbserver.ensure_on()
    elif not logs.dbcmd("SELECT name FROM sqlite_master WHERE name='job'"):
        logs.dbcmd("upgrade_db")


@contextmanager
def _workers(calc_id: int) -> Iterator[int]:
    """A cluster's are started if they are not running, and then stopped again."""
    from openquake.baselib import parallel, workerpool

    distribution = parallel.oq_distribute()
    if distribution not in CLUSTERS:
        cores = getattr(parallel, "num_cores", None) or parallel.Starmap.num_cores
        yield 1 if distribution == "no" else cores
        return
    from openquake.engine import engine

    master = workerpool.WorkerMaster(calc_id)
    started = not master.status()
    try:
        if started:
            with redirect_stdout(io.StringIO()):
                engine.start_workers(calc_id, distribution, 1)
        yield sum(total for _, _, total in master.wait())
    finally:
        if started:
            master.stop()
