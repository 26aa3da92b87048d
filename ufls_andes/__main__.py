"""Where the `ufls-andes` command starts.

A crash or a hang in native code cannot be caught from inside. So this process, which imports next to nothing, starts
the same command line again, and only watches that second process do the work.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress

from ufls_andes import watchdog
from ufls_andes.errors import ExitStatus

# After Ctrl-C, how long the command may take to stop by itself. Saving survives a kill at any moment.
_STOPPING_S = 5.0


def main() -> None:
    if watchdog.join():
        from ufls_andes import cli

        cli.main()
    else:
        with closing(watchdog.Watchdog()) as dog:
            sys.exit(_run_watched(dog))


def _run_watched(dog: watchdog.Watchdog) -> int:
    command = subprocess.Popen([sys.executable, *sys.orig_argv[1:]], env=os.environ | dog.environment, close_fds=False)
    presses_s: list[float] = []

    def pass_on(*_: object) -> None:
        presses_s.append(time.monotonic())
        # Windows cannot send it, but there Ctrl-C reaches every process of the console.
        if sys.platform != "win32":
            command.send_signal(signal.SIGINT)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, pass_on)
    hang = ""
    while command.returncode is None:
        with suppress(subprocess.TimeoutExpired):
            command.wait(watchdog.POLL_S)
        hang = hang or dog.hang()
        if hang or (presses_s and time.monotonic() > presses_s[0] + _STOPPING_S):
            command.kill()

    status = command.returncode
    if presses_s:
        return ExitStatus.INTERRUPTED
    if fault := hang or dog.crash(status):
        print(f"error: {fault}.", file=sys.stderr)
        return ExitStatus.BAD_INPUT
    if watchdog.ended_abnormally(status):
        print(f"error: the study ended {watchdog.how_it_ended(status)}; nothing was judged", file=sys.stderr)
        return ExitStatus.INCONCLUSIVE
    return status


if __name__ == "__main__":
    main()
