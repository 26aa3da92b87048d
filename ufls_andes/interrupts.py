"""Ctrl-C that cannot be lost.

Python drops a KeyboardInterrupt that is raised inside a destructor, and so do some libraries. So it is also remembered,
and raised again before the next task starts or any output is replaced.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# One press arrives twice, from the terminal and from the process that watches this one. The second must not
# interrupt the cleaning up.
_SAME_PRESS_S = 1.0
_pressed_s: float | None = None


@contextmanager
def remembered() -> Iterator[None]:
    """After Ctrl-C, the block ends in KeyboardInterrupt. A program's own handler of the signal stays as it is."""
    global _pressed_s
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _on_press)
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException:
        # A library may have turned the interrupt into an error of its own.
        stop_if_pressed()
        raise
    else:
        stop_if_pressed()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _pressed_s = None


def stop_if_pressed() -> None:
    if _pressed_s is not None:
        raise KeyboardInterrupt


def _on_press(*_: object) -> None:
    global _pressed_s
    now_s = time.monotonic()
    if _pressed_s is None or now_s > _pressed_s + _SAME_PRESS_S:
        _pressed_s = now_s
        raise KeyboardInterrupt
