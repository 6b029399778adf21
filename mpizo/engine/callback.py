"""The user's callback, which is called after each step."""

import inspect
from collections.abc import Callable

import numpy as np

from mpizo.basics.tracebacks import blame_user
from mpizo.result import Intermediate


def wants_intermediate_result(callback: Callable[..., object]) -> bool:
    """Follow SciPy: a callback gets the iterate, unless its one parameter has this name."""
    try:
        return list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except (TypeError, ValueError):
        return False


class Callback:
    def __init__(self, function: Callable[..., object]) -> None:
        self._function, self._wants_all = function, wants_intermediate_result(function)

    def asks_to_stop(self, now: Intermediate) -> bool:
        """Call it, and tell whether it returned True or raised StopIteration."""
        function = self._function
        try:
            reply = function(intermediate_result=now) if self._wants_all else function(now.x)
        except StopIteration:
            return True
        except Exception as error:
            blame_user(error, f"in the callback, after step {now.nit}")
            raise
        return reply is True or reply is np.True_
