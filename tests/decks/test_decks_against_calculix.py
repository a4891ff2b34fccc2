"""Each keyword: we solve a deck of a few cells, and CalculiX the same on a fine mesh."""

import numpy as np
import pytest
from decks.small_decks import CONDUCTOR, STEEL, block, by_calculix, model, nodes_of, step
from problems import needs_calculix, relative

import rbfpde as rp

pytestmark = needs_calculix

CLAMP = "*BOUNDARY\nX0, 1, 2\n"
ROLLERS = "*BOUNDARY\nX0, 1\nY0, 2\nZ0, 3\n"
PRESSED = step("*DLOAD\nEY1, P3, 5")
SQUEEZED = ROLLERS + step("*DLOAD\nEX1, P4, 5\nEY1, P5, -3")
COLD_END = "*BOUNDARY\nX0, 11, 11, 20\n"
STEADY = "*HEAT TRANSFER, STEADY STATE\n1, 1"
RAMP = "*AMPLITUDE, NAME=A\n0, 0, 1, 1, 3, 2\n"
WARM = "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 20\n"
TURNED = "*ORIENTATION, NAME=O\n1, 0.5, 0.2, -0.3, 1, 0.4\n"
WOUND = "*ORIENTATION, NAME=O, SYSTEM=CYLINDRICAL\n-1, -1, 0, -1, -1, 1\n"
FIBRES = "*ELASTIC, TYPE=ENGINEERING CONSTANTS\n9e4, 5e4, 4e4, .3, .25, .2, 2e4, 1.5e4\n1e4\n"
ORTHOTROPIC = "*ELASTIC, TYPE=ORTHO\n9e4, 2e4, 6e4, 1e4, 1.5e4, 5e4, 2e4, 1.5e4\n1e4\n"
ANISOTROPIC = """*ELASTIC, TYPE=ANISO
9e4, 2e4, 6e4, 1e4, 1.5e4, 5e4, 3e3, -2e3
1e3, 2e4, 4e3, 2e3, -3e3, 1e3, 1.5e4, -1e3
2.5e3, 3e3, -2e3, 1.5e3, 1e4
"""
EXPANDING = STEEL + "*EXPANSION\n1e-5\n"


def at_nodes(function):
    """What makes lines of a node and its value, for a mesh."""
    return lambda mesh: "".join(f"{n}, {function(*p):.8g}\n" for n, p in nodes_of(mesh).items())


def end_loads(mesh, total=10.0):
    """The consistent loads, along y, of a uniform traction on the end of a plane block."""
    end = [n for n, p in nodes_of(mesh).items() if p[0] == 2]
    shares = np.where(np.arange(len(end)) % 2, 4.0, 2.0)
    shares[[0, -1]] = 1
    return [(n, total * share / shares.sum()) for n, share in zip(end, shares, strict=True)]


def loaded(keyword, dof):
    return lambda mesh: keyword + "".join(f"\n{n}, {dof}, {f:.8g}" for n, f in end_loads(mesh))


CASES = {
    "plane stress, pressure": ("CPS8", model(section="\n0.02") + CLAMP + PRESSED),
    "plane strain, surface": ("CPE8", model() + CLAMP + step("*DSLOAD\nSY1, P, 5")),
    "nodal forces, thickness": (
        "CPS8",
        lambda mesh: model(section="\n0.02") + CLAMP + step(loaded("*CLOAD", 2)(mesh)),
    ),
    "prescribed": ("CPE8", model() + CLAMP + step("*BOUNDARY\nX1, 2, 2, 0.01")),
    "gravity": ("CPE8", model() + CLAMP + step("*DLOAD\nBODY, GRAV, 9810, 0.6, -0.8, 0")),
    "spinning ring": (
        "CAX8",
        model() + "*BOUNDARY\nY0, 2\n" + step("*DLOAD\nBODY, CENTRIF, 1e6, 0, 0, 0, 0, 1, 0"),
    ),
    "ring forces": (
        "CAX8",
        lambda mesh: model() + "*BOUNDARY\nY0, 2\n" + step(loaded("*CLOAD", 1)(mesh)),
    ),
    "spinning solid": (
        "C3D20",
        model() + ROLLERS + step("*DLOAD\nBODY, CENTRIF, 1e6, 0, 0, 0, 0, 0, 1"),
    ),
    "orthotropic": ("C3D20", TURNED + model(ORTHOTROPIC, ", ORIENTATION=O") + SQUEEZED),
    "engineering constants": ("C3D20", WOUND + model(FIBRES, ", ORIENTATION=O") + SQUEEZED),
    "anisotropic": ("C3D20", model(ANISOTROPIC) + SQUEEZED),
    "temperatures": (
        "CPE8",
        lambda mesh: model(EXPANDING) + CLAMP + WARM
        + step("*TEMPERATURE\n" + at_nodes(lambda x, y: 20 + 30 * x * x + 50 * y)(mesh).strip()),
    ),
    "orthotropic expansion": (
        "C3D20",
        TURNED + model(FIBRES + "*EXPANSION, TYPE=ORTHO\n1e-5, 3e-5, 2e-5\n", ", ORIENTATION=O")
        + ROLLERS + WARM + step("*TEMPERATURE\nALL, 90"),
    ),
    "tables by temperature": (
        "CPE8",
        model("*ELASTIC\n2e5, .3, 0\n1e5, .2, 200\n*EXPANSION, ZERO=-50\n1e-5, 0\n2e-5, 200\n")
        + CLAMP + WARM + step("*TEMPERATURE\nALL, 120\n*DLOAD\nEY1, P3, 5"),
    ),
    "amplitude": (
        "CPE8",
        model() + CLAMP + RAMP + step("*DLOAD, AMPLITUDE=A\nEY1, P3, 5", "*STATIC\n2, 2"),
    ),
    "loads carried over": (
        "CPE8",
        model() + CLAMP + step("*DLOAD\nEY1, P3, 5\nEX1, P2, 40") + step("*DLOAD\nEY1, P3, 2"),
    ),
    "loads made new": (
        "CPE8",
        model() + CLAMP + PRESSED + step("*DLOAD, OP=NEW\nEX1, P2, 40"),
    ),
    "flux and film": (
        "CPS8",
        model(CONDUCTOR) + WARM
        + step("*DFLUX\nEY1, S3, 900\nBODY, BF, 300\n*FILM\nEX1, F2, 10, 80", STEADY),
    ),
    "nodal fluxes": (
        "CPS8",
        lambda mesh: model(CONDUCTOR, "\n0.002") + WARM + COLD_END
        + step(loaded("*CFLUX", 11)(mesh), STEADY),
    ),
    "orthotropic conductor": (
        "C3D20",
        TURNED + model("*CONDUCTIVITY, TYPE=ORTHO\n50, 10, 25\n", ", ORIENTATION=O")
        + WARM + step("*DFLUX\nEY1, S5, 900\n*FILM\nEX0, F6, 0, 40", STEADY),
    ),
    "transient heat": (
        "CPS8",
        model(CONDUCTOR) + WARM + RAMP + COLD_END
        + step("*DFLUX, AMPLITUDE=A\nEX1, S2, 9000", "*HEAT TRANSFER, DIRECT\n0.02, 2"),
    ),
    "cooling after heating": (
        "CPS8",
        model(CONDUCTOR) + WARM + COLD_END + step("*DFLUX\nBODY, BF, 3000", STEADY)
        + step("*DFLUX, OP=NEW", "*HEAT TRANSFER, DIRECT\n0.1, 8"),
    ),
    "heat, then stress": (
        "CPE8",
        model(EXPANDING + "*CONDUCTIVITY\n50\n") + WARM + CLAMP + COLD_END
        + step("*DFLUX\nEY1, S3, 900", STEADY) + step("*DLOAD\nEY1, P3, 1"),
    ),
    "dynamic": (
        "CPE8",
        model() + CLAMP + "*AMPLITUDE, NAME=A\n0, 0, 6e-6, 1\n"
        + step("*DLOAD, AMPLITUDE=A\nEY1, P3, 5", "*DYNAMIC, DIRECT, ALPHA=0\n5e-8, 4e-6"),
    ),
    "initial velocity": (
        "C3D20R",
        lambda mesh: model() + ROLLERS + "*INITIAL CONDITIONS, TYPE=VELOCITY\n"
        + at_nodes(lambda x, y, z: np.sin(np.pi * x / 4))(mesh).replace(",", ", 1,")
        + step("*DLOAD\nEX1, P4, 0", "*DYNAMIC, DIRECT, ALPHA=0\n2e-8, 4e-7"),
    ),
}  # fmt: skip


def ours(tmp_path, text):
    (tmp_path / "a.inp").write_text(text)
    result = rp.read_deck(tmp_path / "a.inp").solve()
    return result[-1] if isinstance(result, list) else result


def compare(tmp_path, coarse, fine):
    result = ours(tmp_path, coarse)
    result = result[-1] if isinstance(result, rp.History) else result
    table, nodes = by_calculix(tmp_path, fine, "U" if result.value_shape else "NT"), nodes_of(fine)
    found = result([nodes[number] for number in table[:, 0]]).reshape(len(table), -1)
    return relative(found, table[:, 1 : 1 + found.shape[1]])


@pytest.mark.parametrize("name", CASES)
def test_a_keyword(name, tmp_path):
    element, rest = CASES[name]
    cuts = (2, 5) if "3D" in element else (3, 10)
    meshes = [block(element, n) for n in cuts]
    coarse, fine = (mesh + (rest(mesh) if callable(rest) else rest) for mesh in meshes)
    assert compare(tmp_path, coarse, fine) < 0.01


def test_frequencies(tmp_path):
    rest = model() + "*BOUNDARY\nX0, 1, 3\n" + step("4", "*FREQUENCY")
    theirs = by_calculix(tmp_path, block("C3D20", 6) + rest, None)[:4, 3]
    assert ours(tmp_path, block("C3D20", 1) + rest).frequencies == pytest.approx(theirs, rel=0.01)


def test_a_tie_between_two_materials(tmp_path):
    rest = (
        model()
        + "*MATERIAL, NAME=SOFT\n*ELASTIC\n7e4, 0.3\n*SOLID SECTION, ELSET=BODYB, MATERIAL=SOFT\n"
        + "*NSET, NSET=ALL\nALLB\n*TIE, NAME=T\nSX0B, SX1\n*BOUNDARY\nX0, 1, 3\n"
        + step("*DLOAD\nEY1B, P5, 5")
    )
    coarse, fine = (
        block("C3D20", m) + block("C3D20", n, "B", 2.0, 100_000) + rest for m, n in ((1, 2), (5, 5))
    )
    assert compare(tmp_path, coarse, fine) < 0.01
