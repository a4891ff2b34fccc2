import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbfpde import InputError
from rbfpde.formats.cases.formula import FUNCTIONS, Formula, Predicate, VectorFormula
from rbfpde.formats.cases.grammar import MAX_LENGTH, MAX_NESTING

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
POINTS = np.array([[0.25, 2.0], [-3.0, 0.5], [0.0, 0.0]])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3", 7),
        ("1 - 2 - 3", -4),
        ("8/4/2", 1),
        ("1/2", 0.5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**3^2", 512),
        ("1 + 2^3*2", 17),
        ("2^-1^2", 0.5),
        ("2*-+-3", 6),
        (" .5e1 +\n1. ", 6),
        ("2e1*e", 20 * math.e),
        ("cos(pi)", -1),
        ("atan2(1, 0)", math.pi / 2),
        ("hypot(3, 4) + min(1, 2) - max(1, 2) + abs(-1)", 5),
        ("3 > 2 > 1", 1),
        ("1 < 3 < 2", 0),
        ("1 < 2 or 1 < 2 and 2 < 1", 1),
        ("not 1 < 2 or 1 != 2", 1),
        ("(1 < 2) + (1 <= 1) - (1 >= 2)", 2),
        ("where(1 == 2, 10, 20)", 20),
        ("9**9**9**9", math.inf),
        ("1/0 == 2/0", 1),
    ],
)
def test_arithmetic(text, value):
    assert Formula(text, 2).constant == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize("name", [n for n in FUNCTIONS if hasattr(math, n)])
def test_functions_agree_with_the_standard_library(name):
    arguments = [1.7 if name == "acosh" else 0.7, -0.2][: FUNCTIONS[name][1]]
    text = f"{name}({', '.join(map(str, arguments))})"
    assert Formula(text, 2).constant == pytest.approx(getattr(math, name)(*arguments))


def test_shapes_and_coordinates():
    points = np.arange(24).reshape(2, 4, 3)
    assert np.array_equal(Formula("x + 10*y - z", 3)(points), points @ [1, 10, -1])
    assert Formula("1", 3)(points).shape == (2, 4)
    assert Formula("x < 1", 2, 1e-9)(np.empty((0, 2))).shape == (0,)
    assert not np.shares_memory(Formula("x", 2)(POINTS), POINTS)
    with pytest.raises(InputError, match=r"\(2, 4, 3\)"):
        Formula("x", 2)(points)


def test_formulas_survive_pickling():
    vector = pickle.loads(pickle.dumps(VectorFormula((Formula("where(x > 0, y, -y)", 2), 3.0))))
    assert np.array_equal(vector(POINTS), [[2, 3], [-0.5, 3], [0, 3]])


@pytest.mark.parametrize(
    "text", ["sqrt(x)", "x^0.5", "where(log(x) > 0, 1, 2)", "not sqrt(x) < 1", "max(sqrt(x), 0)"]
)
def test_nan_is_neither_hidden_nor_warned_of(text):
    with np.errstate(all="raise"):
        assert np.isnan(Formula(text, 2)(POINTS)).tolist() == [False, True, False]


def test_a_guard_protects_its_branch():
    assert Formula("where(x > 0, sqrt(x), 7)", 2)(POINTS).tolist() == [0.5, 7, 7]
    assert Predicate("x > 0 and sqrt(x) < 1", 2)(POINTS).tolist() == [True, False, False]
    assert Predicate("x < 0 or sqrt(x) > 0", 2)(POINTS).tolist() == [True, True, False]
    with pytest.raises(InputError, match=r"undefined at \(-3, 0.5\)"):
        Predicate("sqrt(x) < 1", 2)(POINTS)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e6])
def test_comparisons_forgive_rounding_in_any_unit(unit):
    x = unit * np.array([0.3 - 1e-6, 0.3 - 1e-15, 0.3 + 1e-15, 0.3 + 1e-6])
    points = np.column_stack([x, x])
    for symbol, expected in [("==", "0110"), (">=", "0111"), ("<", "1000"), ("!=", "1001")]:
        chosen = Predicate(f"x^2 {symbol} (0.3*{unit})^2", 2, 1e-9 * unit)(points)
        assert chosen.tolist() == [digit == "1" for digit in expected]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends where"),
        ("x + z", "uses z, but the domain is 2-D"),
        ("sinn(x)", 'did you mean "sin"'),
        ("2*PI", 'did you mean "pi"'),
        ("2x", "character 2; expected an operator"),
        ("(x", r"\) should follow"),
        ("x)", "character 2"),
        ("sin", r"\( should follow"),
        ("atan2(x)", "takes 2 arguments"),
        ("1,5", "decimals with a point"),
        ("x = 1", 'write "=="'),
        ("x < 1 & y < 1", 'write "and"'),
        ("x.real", "character 2"),
        ("x[0]", "character 2"),
        ("__import__('math')", "unknown function"),
        ("1+" * MAX_LENGTH + "1", f"limit is {MAX_LENGTH}"),
        ("(" * (MAX_NESTING + 1) + "1" + ")" * (MAX_NESTING + 1), f"limit is {MAX_NESTING}"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text, 2)


def test_a_predicate_must_be_true_or_false():
    with pytest.raises(InputError, match="not true or false"):
        Predicate("x - 1", 2)


@pytest.mark.parametrize(
    "text",
    [
        "-" * (MAX_LENGTH - 2) + "1",
        "1^" * (MAX_LENGTH // 2 - 1) + "1",
        "not " * (MAX_LENGTH // 4 - 2) + "1",
        "abs(" * MAX_NESTING + "1" + ")" * MAX_NESTING,
        "0<(" * MAX_NESTING + "1" + ")<2" * MAX_NESTING,
    ],
    ids=["signs", "powers", "nots", "calls", "chains"],
)
def test_the_largest_formulas_allowed_are_evaluated(text):
    assert Formula(text, 2).constant == 1


def _combine(children):
    """Pairs of a formula and its value at POINTS, with the tightness of its outer operator."""

    def binary(left, symbol, right):
        level = 1 if symbol in "+-" else 2
        a = left[0] if left[2] >= level else f"({left[0]})"
        b = right[0] if right[2] > level else f"({right[0]})"
        operation = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}[symbol]
        with np.errstate(all="ignore"):
            return f"{a} {symbol} {b}", operation(left[1], right[1]), level

    negated = children.map(lambda c: ("-" + (c[0] if c[2] > 2 else f"({c[0]})"), -c[1], 3))
    return st.builds(binary, children, st.sampled_from("+-*/"), children) | negated


leaves = st.sampled_from([("x", POINTS[:, 0], 4), ("y", POINTS[:, 1], 4)]) | st.floats(0, 1e9).map(
    lambda number: (repr(number), np.full(3, number), 4)
)


@seeded
@given(st.recursive(leaves, _combine, max_leaves=12))
def test_a_printed_tree_is_read_back(tree):
    np.testing.assert_array_equal(Formula(tree[0], 2)(POINTS), tree[1])


WORDS = [*"xyze09.+-*/^()<>,= ", "**", "==", " and ", " or ", "not ", "sin(", "where(", "1e999"]


@seeded
@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=12).map("".join))
def test_any_text_gives_numbers_or_a_one_line_error(text):
    try:
        formula = Formula(text, 2, 1e-9)
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        values = formula(POINTS)
        assert values.shape == (3,)
        assert values.dtype == float
