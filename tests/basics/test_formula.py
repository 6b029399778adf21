"""Formulas compute what Python would, and anything but arithmetic is refused at its place."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo import InputError
from mpizo.basics.formula import DEEPEST, LONGEST, parse

SCOPE = {"a": 1.5, "b": -2.0, "yield": 0.25, "x[1]": 3.0, "peak flow": 7.0, "höhe": 2.0}


def value(text):
    with np.errstate(all="ignore"):
        return parse("the cost", text).sides[0].evaluate(SCOPE)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a**2", -2.25),
        ("2**-1 + 2**3**2", 512.5),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("yield * x[ 01 ] + `peak flow` + höhe", 9.75),
        ("max(a, b, 1) + min(a, b) + abs(b)", 1.5),
        ("log(exp(a)) + sqrt(.25e2)", 6.5),
        ("3 \N{MINUS SIGN} a \N{MULTIPLICATION SIGN} 2", 0),
        ("9**9**9**9", math.inf),
        ("a / 0", math.inf),
        ("b**0.5", math.nan),
        ("+".join("a" * (LONGEST // 2)), 1.5 * LONGEST / 2),
    ],
    ids=lambda case: str(case)[:20],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, nan_ok=True)


def _joined(parts):
    binary = st.tuples(parts, st.sampled_from([" + ", "-", " * ", "/"]), parts).map("".join)
    shapes = st.sampled_from(["({})", "-{}", "abs({})", "({})**2", "max({}, a)"])
    return binary | st.tuples(shapes, parts).map(lambda pair: pair[0].format(pair[1]))


@settings(max_examples=150)
@given(st.recursive(st.sampled_from(["a", "b", "2.", "3e-1"]), _joined, max_leaves=8))
def test_it_agrees_with_python(text):
    try:
        with np.errstate(all="ignore"):
            expected = eval(text, {name: np.float64(number) for name, number in SCOPE.items()})
    except ZeroDivisionError:
        assert not np.isfinite(value(text)) or "/" in text
    else:
        assert value(text) == pytest.approx(expected, nan_ok=True) or np.isinf(expected)


@settings(max_examples=200)
@given(st.text("ab1.e+-*/()[],<=> `x\n\0", max_size=25), st.booleans())
def test_any_text_is_a_formula_or_is_refused_at_a_place(text, relation):
    try:
        sides = parse("limit 1", text, relation=relation).sides
    except InputError as error:
        message = str(error)
    else:
        message = "In limit 1, at character" * (len(sides) == 1 + relation)
    assert message.startswith("In limit 1, at character")


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("__import__('os') <= 1", 1, "no function"),
        ("a.real <= 1", 2, "cannot stand here"),
        ("a if b else 1 <= 2", 3, "compares two formulas"),
        ("sqr(a) <= 1", 1, "Did you mean 'sqrt'"),
        ("a ^ 2 <= 1", 3, r"power as \*\*"),
        ("a < 1", 3, "with <="),
        ("a = 1", 3, "with =="),
        ("a <= 1,5", 7, "like 20000 or 0.5"),
        ("1 <= a <= 2", 8, "limit of its own"),
        ("(a <= 1", 4, "Close the bracket"),
        ("a <=", 5, "ends too soon"),
        ("a", 2, "as in peak <= 3"),
        ("max(a) <= 1", 1, "already holds in every scenario"),
        ("a <= 1e999", 6, "too large"),
        ("(" * 999 + "a", DEEPEST + 2, "nested"),
        ("-" * 999 + "a", DEEPEST + 2, "nested"),
    ],
    ids=lambda case: str(case)[:20],
)
def test_refusals(text, place, words):
    with pytest.raises(InputError, match=f"at character {place}: .*{words}"):
        parse("limit 1", text, relation=True)


def test_a_long_text_is_refused_unread():
    with pytest.raises(InputError, match="the most is 10,000"):
        parse("the cost", "1" * 10**7)
