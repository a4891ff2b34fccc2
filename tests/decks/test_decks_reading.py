"""What a deck means, what is refused, and the command."""

import json

import numpy as np
import pytest
from decks.small_decks import STEEL, block, model, nodes_of, step
from problems import ROOT

import rbfpde as rp
from rbfpde.cli import main

MESH = block("C3D20", 1)
ROLLERS = "*BOUNDARY\nX0, 1\nY0, 2\nZ0, 3\n"
PULL = step("*DLOAD\nEX1, P4, -100")
PULLED = MESH + model() + ROLLERS + PULL
CORNER, STRETCH = [[2, 1, 1]], np.array([[2, -0.3, -0.3]]) * 100 / 200e3


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.inp").write_bytes(text.encode(encoding))
        return rp.read_deck(tmp_path / "a.inp")

    return read


def test_the_model_can_be_changed_and_passed_to_solve(read):
    own = read(PULLED)
    assert rp.solve(own.equation, own.domain, own.conditions)(CORNER) == pytest.approx(STRETCH)
    own.equation = rp.Elasticity(100e3, 0.3)
    assert own.solve()(CORNER) == pytest.approx(2 * STRETCH)


def test_equal_forces_on_a_face_are_a_traction_with_no_singular_point(read):
    own = read(MESH + model() + ROLLERS + step("*CLOAD\nX1, 1, 12.5"))
    assert '*CLOAD in x on 8 nodes is a uniform load on the face "SX1"' in own.steps[0].notes
    assert own.solve().peak("von_mises").value == pytest.approx(100)


def test_a_force_on_one_node_stays_one(read):
    last = max(nodes_of(MESH))
    notes = read(MESH + model() + ROLLERS + step(f"*CLOAD\n{last}, 1, 5")).steps[0].notes
    assert "*CLOAD in x is concentrated at the point (2, 1, 1)" in notes


def test_an_instance_is_placed_with_its_section(read):
    own = read(
        f"*PART, NAME=P\n{MESH}*SOLID SECTION, ELSET=BODY, MATERIAL=M\n*END PART\n"
        "*ASSEMBLY, NAME=A\n*INSTANCE, NAME=I, PART=P\n5, 0, 0\n5, 0, 0, 5, 0, 1, 90\n"
        f"*END INSTANCE\n*END ASSEMBLY\n*MATERIAL, NAME=M\n{STEEL}"
        "*BOUNDARY\nI.X0, YSYMM\nI.Y0, XSYMM\nI.Z0, ZSYMM\n" + step("*DSLOAD\nI.SX1, P, -100")
    )
    assert own.solve()([[4, 2, 1]]) == pytest.approx(STRETCH[:, [1, 0, 2]] * [-1, 1, 1])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PULLED.lower(), "utf-8-sig"),
        (PULLED.replace("\n", "\r\n"), "utf-16"),
        ("** é\r" + PULLED.replace("\n", "\r"), "cp1252"),
        (PULLED.replace("MATERIAL=", "MAT = ").replace("\n*", "\n\n**\n*"), "utf-8"),
    ],
    ids=["lower case", "UTF-16", "code page", "shortened"],
)
def test_how_it_was_saved_changes_nothing(read, text, encoding):
    assert read(text, encoding).solve()(CORNER) == pytest.approx(STRETCH)


def test_all_that_is_unsupported_is_in_one_message_with_its_place(read, tmp_path):
    (tmp_path / "more.inp").write_text("** steel\n*PLASTIC\n200, 0\n")
    text = "*EQUATION\n2\n" + MESH + model(STEEL + "*INCLUDE, INPUT=more.inp\n") + ROLLERS
    line = text.count("\n") + 1
    with pytest.raises(rp.InputError) as error:
        read(text + PULL.replace("INC=10000", "NLGEOM").replace("*DLOAD", "*DLOAD, SECTOR=2"))
    for part in (
        "a.inp, line 1: *EQUATION",
        "more.inp, line 2: *PLASTIC",
        f"a.inp, line {line}: large deformation",
        f"a.inp, line {line + 2}: the parameter SECTOR",
    ):
        assert part in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("*END STEP\n", "", "truncated"),
        (PULL, "", r"no \*STEP"),
        ("MATERIAL=M", "MATERIAL=N", r'no \*MATERIAL named "N"'),
        ("Y0, 2", "NOWHERE, 2", "NOWHERE"),
        ("*BOUNDARY", "*INCLUDE, INPUT=a.inp\n*BOUNDARY", "include itself"),
        ("*DLOAD", "*DLOAD, AMPLITUDE=B", r"no \*AMPLITUDE"),
        ("P4, -100", "P4, much", "much"),
        ("TYPE=C3D20", "TYPE=S8R", "shell"),
        ("*SOLID SECTION, ELSET=BODY", "*SOLID SECTION, ELSET=EX0", r"no \*SOLID SECTION"),
        ("*ELASTIC\n200e3, 0.3\n", "", r"no \*ELASTIC"),
        (PULL, PULL * 1001, "limit of 1000 steps"),
    ],
    ids=range(11),
)
def test_bad_decks(read, old, new, cause):
    with pytest.raises(rp.InputError, match=rf"^a\.inp.*{cause}.*\Z"):
        read(PULLED.replace(old, new))


def test_a_deck_cut_anywhere_is_refused(read):
    for end in range(0, len(PULLED) - 2, 23):
        with pytest.raises(rp.InputError):
            read(PULLED[:end])


def test_the_command_says_how_it_read_and_writes_each_step(tmp_path, capsys):
    deck = tmp_path / "a.inp"
    deck.write_text(PULLED + step("2", "*FREQUENCY"))
    assert main(["solve", str(deck), "-o", str(tmp_path / "a.vtu")]) == 2
    assert (
        main(["solve", str(deck), "-o", str(tmp_path / "a.xdmf"), "--json", "--tol", "0.02"]) == 0
    )
    static, modes = json.loads(capsys.readouterr().out)["steps"]
    assert static["peak"]["value"] == pytest.approx(100) and static["tol"] == 0.02
    assert '*BOUNDARY in x holds the face "SX0"' in static["notes"]
    assert len(modes["frequencies"]) == 2
    assert sorted(own.name for own in tmp_path.glob("*.xdmf")) == ["a-step1.xdmf", "a-step2.xdmf"]


def test_the_command_does_not_write_over_the_deck(tmp_path, capsys):
    (deck := tmp_path / "a.inp").write_text(PULLED)
    assert main(["solve", str(deck), "-o", str(deck)]) == 2
    assert deck.read_text() == PULLED


def test_the_example_has_golovins_stress_in_a_curved_bar():
    a, b, load = 20, 40, 1000 / 10
    exact = load * 2 * (b * b - a * a) / a / (a * a - b * b + (a * a + b * b) * np.log(b / a))
    solution = rp.read_deck(ROOT / "examples" / "link.inp").solve()
    assert solution.peak("von_mises").value == pytest.approx(exact, rel=1e-3)
