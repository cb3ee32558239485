"""Making Ctrl-C arrive as `KeyboardInterrupt`.

Python raises it in whatever code the main thread is running. In a call from compiled code it
becomes the cause of a `SystemError`, and in a finaliser or a ctypes callback it is dropped.
"""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import current_thread, main_thread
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


class _NotingHandler:
    """Python's own handler of Ctrl-C, with a memory."""

    was_called = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.was_called = True
        raise KeyboardInterrupt


@contextmanager
def _noting_handler() -> Iterator[_NotingHandler]:
    """Install one, or yield an outer block's. A program's own handler is left alone."""
    current = signal.getsignal(signal.SIGINT)
    if isinstance(current, _NotingHandler) and current_thread() is main_thread():
        yield current
        return
    handler = _NotingHandler()
    with ExitStack() as stack:
        if current is signal.default_int_handler:
            with suppress(ValueError):  # only the main thread has handlers
                signal.signal(signal.SIGINT, handler)
                stack.callback(signal.signal, signal.SIGINT, current)
        yield handler


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise `KeyboardInterrupt` after a Ctrl-C in the block, whatever became of it there."""
    earlier = sys.exception()
    with _noting_handler() as handler:
        try:
            yield
        except Exception as error:
            if handler.was_called or _stems_from_interrupt(error, earlier):
                raise KeyboardInterrupt from error
            raise
    if handler.was_called:
        raise KeyboardInterrupt
