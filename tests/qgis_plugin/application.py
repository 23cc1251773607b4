"""The real QGIS application in a profile of its own, steered through `inside_qgis.py`."""

import json
import os
import select
import shutil
import subprocess
from functools import partial
from pathlib import Path

# A conda environment whose QGIS is used in place of the system's.
PREFIX = os.environ.get("QGIS_ENVIRONMENT")
_PATIENCE_SECONDS = 300
# No news feed, so that nothing reaches for the network; and no dialog to wait on.
_SETTINGS = """
[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
[app]
news-feed\\items\\httpsfeedqgisorg\\disabled=true
[PythonPlugins]
processing=true
"""


def program(name):
    return shutil.which(name, path=PREFIX and os.path.abspath(f"{PREFIX}/bin"))


def _activated(prefix, environment):
    script = 'for f in "$CONDA_PREFIX"/etc/conda/activate.d/*.sh; do . "$f"; done >&2; env -0'
    given = environment | {"CONDA_PREFIX": str(prefix), "PATH": f"{prefix}/bin:{os.defpath}"}
    printed = subprocess.check_output(["bash", "-c", script], env=given, text=True)
    return dict(entry.split("=", 1) for entry in printed.split("\0") if entry)


class QgisError(Exception):
    pass


class Qgis:
    """`qgis.name(...)` calls that function of `inside_qgis.py`."""

    def __init__(self, folder):
        profiles = folder / "QGIS" / "QGIS3"
        settings = profiles / "profiles" / "default" / "QGIS" / "QGIS3.ini"
        settings.parent.mkdir(parents=True)
        settings.write_text(_SETTINGS)
        # QGIS runs on a Python of its own, and must see nothing of our environment.
        self.environment = {
            "PATH": os.defpath,
            "HOME": str(folder),
            "XDG_DATA_HOME": str(folder),
            "TMPDIR": str(folder),
            "LC_ALL": "C.UTF-8",
            "QT_QPA_PLATFORM": "offscreen",
        }
        if PREFIX:
            self.environment = _activated(Path(PREFIX).resolve(), self.environment)
        self._screen, self.display = _start_screen()
        self._log = folder / "qgis.log"
        reading, writing = os.pipe()
        options = ["--nologo", "--noversioncheck", "--hide-browser", "--profiles-path", profiles]
        script = Path(__file__).with_name("inside_qgis.py")
        on_screen = {"DISPLAY": self.display, "QT_QPA_PLATFORM": "xcb"}
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [program("qgis"), *options, "--code", script],
                env=self.environment | on_screen | {"REPLIES_FD": str(writing)},
                cwd=folder,
                pass_fds=[writing],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                text=True,
            )
        os.close(writing)
        self._replies = os.fdopen(reading)

    def __getattr__(self, name):
        return partial(self._call, name)

    def command_line(self, *words):
        """`qgis_process`, in the same profile."""
        # Debian's wrapper script adds an option that only the desktop application knows.
        command = [program("qgis_process.bin") or program("qgis_process"), *map(str, words)]
        return subprocess.run(command, env=self.environment, capture_output=True, text=True)

    def close(self):
        self._process.kill()
        self._process.communicate()
        self._replies.close()
        self._screen.terminate()
        self._screen.communicate()

    def _call(self, name, *arguments, **keywords):
        request = json.dumps([name, arguments, keywords], default=_plain)
        print(request, file=self._process.stdin, flush=True)
        ready = select.select([self._replies], [], [], _PATIENCE_SECONDS)[0]
        reply = self._replies.readline() if ready else ""
        if not reply:
            self._process.kill()
            raise QgisError(f"QGIS gave no answer to {name}:\n{self._log.read_text()}")
        result, error = json.loads(reply)
        if error:
            raise QgisError(error)
        return result


def _start_screen():
    """An X server with no monitor. On Qt's offscreen platform, QGIS 3.22's window crashes."""
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1400x860x24"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    return server, f":{int(server.stdout.readline())}"


def _plain(value):
    return value.tolist() if hasattr(value, "tolist") else str(value)
