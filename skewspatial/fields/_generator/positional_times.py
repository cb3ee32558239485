"""A warning for ``sample(5, 42)``, which seeds the other field models but counts steps here."""

import functools
import numbers
from collections.abc import Callable
from typing import Any, cast

from ..._runtime.messages import warn


def warn_if_times_may_be_a_seed[Method: Callable[..., Any]](method: Method) -> Method:
    """Wrap ``method(n_samples, times, random_state)``; only a wrapper sees how they were passed."""

    @functools.wraps(method)
    def checked(estimator: Any, *arguments: Any, **options: Any) -> Any:
        match arguments:
            case (n_samples, numbers.Integral() as number) if "random_state" not in options:
                call = f"{method.__name__}({n_samples}"
                warn(
                    f"In {call}, {number}), {number} was read as a count of time steps and not as "
                    f"a seed. Write {call}, times={number}) for that many steps, or "
                    f"{call}, random_state={number}) for a seed."
                )
        return method(estimator, *arguments, **options)

    return cast(Method, checked)
