"""Whether this process is the ``pdmonitor`` command, rather than a user's program."""

import sys
from pathlib import Path


def started_as_command() -> bool:
    """Return True if the package is being imported only to run its command."""
    arguments = getattr(sys, "argv", None) or [""]
    if arguments[0] == "-m":  # Python is still locating the module to run
        return sys.orig_argv[-len(arguments)] in ("pdmonitor", "-mpdmonitor")
    return Path(arguments[0]).name in ("pdmonitor", "pdmonitor.exe")
