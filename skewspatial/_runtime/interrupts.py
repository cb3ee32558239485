"""Making Ctrl-C arrive as `KeyboardInterrupt`.

Python raises it in whatever code the main thread is running. In a call from compiled code it
becomes the cause of a `SystemError`, and in a finaliser or a ctypes callback it is dropped.
"""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType


def _stems_from_interrupt(error: BaseException | None, earlier: BaseException | None) -> bool:
    """Search the chain of `error`, down to one that was already being handled."""
    seen = [earlier]
    while error is not None and error not in seen:
        if isinstance(error, KeyboardInterrupt):
            return True
        seen.append(error)
        error = error.__cause__ or error.__context__
    return False


@contextmanager
def _noted_interrupts() -> Iterator[list[int]]:
    """Yield a list that gains an entry at each Ctrl-C; a program's own handler is left alone."""
    noted = []

    def note(number: int, frame: FrameType | None) -> None:
        noted.append(number)
        raise KeyboardInterrupt

    with ExitStack() as stack:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            with suppress(ValueError):  # only the main thread has handlers
                signal.signal(signal.SIGINT, note)
                stack.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
        yield noted


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise `KeyboardInterrupt` after a Ctrl-C in the block, whatever became of it there."""
    earlier = sys.exception()
    with _noted_interrupts() as noted:
        try:
            yield
        except Exception as error:
            if noted or _stems_from_interrupt(error, earlier):
                raise KeyboardInterrupt from error
            raise
    if noted:
        raise KeyboardInterrupt
