"""Runs a program for only as long as the process that started this script lives.

``python with_parent.py FOLDER PROGRAM [ARGUMENT...]``, with a pipe as standard input. The system closes that pipe
however its owner dies, ``kill -9`` included; the program is then killed and FOLDER, its scratch space, removed.
"""

import os
import shutil
import subprocess
import sys
import threading


def _kill_when_orphaned(child: "subprocess.Popen[bytes]") -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    child.kill()


def main(folder: str, *command: str) -> int:
    """The program's exit status."""
    try:
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL)
        threading.Thread(target=_kill_when_orphaned, args=(child,), daemon=True).start()
        return child.wait()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
