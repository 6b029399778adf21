"""Tell the user for which agent, and at which point, an objective raised an exception.

Whatever makes a call knows the point but no names, so it only marks the exception. The mark
survives pickling, and `explained` turns it into notes.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from mpizo.basics.arrays import Floats
from mpizo.basics.tracebacks import add_note, blame_user

_MARK = "_mpizo_call"
_MOST_SHOWN = 20  # Variables.
_TO_GO_ON = (
    "If the objective has no value at such a point, catch the error in it and return "
    "float('nan'). That counts as a failed query, and the run goes on."
)


def mark(error: BaseException, i: int, point: Floats | None, seed: int | None) -> None:
    """Record that this process's objective `i` raised. A vectorized call has no one `point`."""
    vars(error)[_MARK] = i, point, seed


@contextmanager
def explained(
    names: Sequence[str], owner: Callable[[int], str], kept: Callable[[], str]
) -> Iterator[None]:
    """Add to a marked exception its objective's `owner`, the point, a fix, and what is `kept`."""
    try:
        yield
    except BaseException as error:
        if _MARK in vars(error):
            i, point, seed = vars(error).pop(_MARK)
            blame_user(error, f"in the objective of {owner(i)}, {_place(names, point, seed)}")
            add_note(error, _advice(error, names, vectorized=point is None))
            if sentence := kept():
                add_note(error, sentence)
        raise


def advise(error: BaseException, hint: str) -> None:
    """Add a hint at a mistake in the objective, in place of the advice to return NaN."""
    with suppress(AttributeError, ValueError):
        error.__notes__.remove(_TO_GO_ON)
    add_note(error, hint)


def _place(names: Sequence[str], point: Floats | None, seed: int | None) -> str:
    if point is None:
        return "in a vectorized call"
    shown = zip(names, point[:_MOST_SHOWN].tolist(), strict=False)
    values = ", ".join(f"{name} = {value!r}" for name, value in shown)
    more = f" and {len(point) - _MOST_SHOWN:,} more" * (len(point) > _MOST_SHOWN)
    return f"at {values}{more}" + f", with the seed {seed}" * (seed is not None)


def _advice(error: BaseException, names: Sequence[str], *, vectorized: bool) -> str:
    if isinstance(error, TypeError) and re.search(r"\(\) (missing|takes) .*argument", _text(error)):
        return (
            "Check the call's arguments. The objective itself is called as f(x), or with seeds as "
            "f(x, seed), where x is one array of all the variables."
        )
    by_key = isinstance(error, IndexError) and "only integers, slices" in _text(error)
    by_attribute = isinstance(error, AttributeError) and error.name in names
    if not (by_key or by_attribute):
        return _TO_GO_ON
    first = "x[:, 0]" if vectorized else "x[0]"
    which = "the first variable" if re.fullmatch(r"x\W?0\W?", names[0]) else names[0]
    return f"x is a NumPy array, so read a variable by its position: {first} is {which}."


def _text(error: BaseException) -> str:
    return str(error.args[0]) if error.args else ""
