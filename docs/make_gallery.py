"""Runs every example, and writes docs/gallery.md and its pictures. `make pictures` calls it."""

# The table of examples is easiest to read with one line for each.
# ruff: noqa: E501

import contextlib
import io
import json
import runpy
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import rbfpde as rp
from rbfpde import plot
from rbfpde.cli import main
from rbfpde.formats.cases.case import read_case

DOCS = Path(__file__).resolve().parent
EXAMPLES = DOCS.parent / "examples"

# Pictures are kept small: so many pixels wide or high at the most, in so many colours.
SIZE, COLOURS = (860, 620), 256

# Each example's function leaves its picture here.
PICTURE = "picture.png"


def script(name):
    with contextlib.redirect_stdout(io.StringIO()):
        return runpy.run_path(str(EXAMPLES / name))


def command(name, verb="solve"):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if status := main([verb, str(EXAMPLES / name), "--json", "--plot", PICTURE]):
            raise SystemExit(f"{name} ended with status {status}")
    return json.loads(output.getvalue())


def probe(summary, number=0):
    """The first component of a probe."""
    return next(iter(summary["probes"][number]["values"].values()))


def scripted(name, field, text):
    """That of a script which draws nothing itself."""
    found = script(name)
    plot.save(found[field], PICTURE)
    return text(found)


def drawn(name, picture, text):
    found = script(name)
    Path(picture).rename(PICTURE)
    return text(found)


def chart(draw):
    figure = Figure(figsize=(6, 4), layout="constrained")
    draw(figure.subplots())
    figure.savefig(PICTURE, dpi=130)


def locking(name):
    errors, ratios = script(name)["errors"], np.array([0.3, 0.4999, 0.499999])

    def draw(ax):
        for rho in (1, "matched"):
            ax.loglog(0.5 - ratios, [errors[nu, rho] for nu in ratios], "o-", label=f"rho={rho}")
        ax.set(xlabel="0.5 − ν", ylabel="largest error", xlim=(1, 3e-7))
        ax.legend()

    chart(draw)
    return f"{errors[0.499999, 'matched']:.0e}, and {errors[0.499999, 1]:.0e} with ρ = 1"


def heat(name):
    found = script(name)

    def draw(ax):
        dots = ax.scatter(*found["points"][: found["free"]].T, c=found["result"].y[:, -1], s=45)
        ax.set(aspect="equal", xlabel="x", ylabel="y")
        ax.figure.colorbar(dots, label="temperature at t = 0.2")

    chart(draw)
    return f"{found['error']:.0e}"


def multigrid(name):
    found = script(name)
    chart(lambda ax: plot.stress(found["field"], ax))
    return f"{found['error']:.0e}"


def plume(name):
    value, text = probe(command(name))[-1], (EXAMPLES / name).read_text("utf-8")
    # Without its probe, the picture is the field and not the probe's curve.
    Path(name).write_text(text[: text.index("[[probes]]")], "utf-8")
    command(Path(name).absolute())
    return f"{value:.4f}"


def cylinder(name):
    summary = command(name)
    return f"{probe(summary) - probe(summary, 1):.5f}"


def support(name):
    peak, case = command(name)["peak"], read_case(EXAMPLES / name)
    solution = rp.solve(case.equation, case.domain, case.conditions)
    figure = Figure(figsize=(7, 5.5), layout="compressed")
    plot.stress(solution, figure.add_subplot(projection="3d"), cut="y")
    figure.savefig("cut.png", dpi=130, bbox_inches="tight")
    keep("cut.png", "support-cut")
    return f"{peak['value']:.1f}"


NONE = "None; its own estimate is the check"

#: For each part: (file, title, what is compared, its reference, the function that runs it).
PARTS = {
    "Solids": [
        ("support.toml", "An angle support", "Peak von Mises stress", "94.4, ours: NGSolve at order 4", support),
        ("le1.toml", "NAFEMS LE1", "σ_yy at D, MPa", "92.7, published; 92.6582, ours", lambda n: f"{probe(command(n)) / 1e6:.3f}"),
        ("le10.toml", "NAFEMS LE10", "σ_yy at D, MPa", "−5.38, published", lambda n: f"{probe(command(n)) / 1e6:.2f}"),
        ("cook_membrane.py", "Cook's membrane", "Deflection at mid-edge", "23.97, published; 23.9677, ours", lambda n: scripted(n, "solution", lambda f: f"{f['deflection']:.4f}")),
        ("bracket.toml", "A bracket with a hole", "Reaction of the clamp", "200, exact", lambda n: f"{command(n)['reactions']['fixed'][1]:.3f}"),
        ("bracket_modes.toml", "The bracket's modes", "Lowest frequency, Hz", NONE, lambda n: f"{command(n)['frequencies'][0]:.1f}"),
        ("thermostat.toml", "A heated bimetal strip", "Tip deflection, mm", NONE, lambda n: f"{probe(command(n)):.4f}"),
        ("link.inp", "An Abaqus deck", "Peak von Mises stress", NONE, lambda n: f"{command(n)['peak']['value']:.1f}"),
        ("locking.py", "Nothing locks", "Error at ν = 0.499999", "0, exact", locking),
    ],
    "Flow, heat and other equations": [
        ("cavity.toml", "The driven cavity", "u at the centre", NONE, lambda n: f"{probe(command(n)):.5f}"),
        ("cylinder.toml", "Flow past a cylinder", "Pressure difference", "0.11752, published", cylinder),
        ("plume.toml", "A plume", "Last temperature downstream", NONE, plume),
        ("curl_curl.py", "An equation of your own", "Largest error", "0, exact", lambda n: scripted(n, "solution", lambda f: f"{f['error']:.0e}")),
    ],
    "Measurements": [
        ("piv_vortex.py", "PIV of a vortex", "Curl and pressure drop at the core", "2 and 0.5, exact", lambda n: scripted(n, "flow", lambda f: f"{f['spin']:.2f} ± {f['doubt']:.2f} and {f['drop']:.3f}")),
        ("unknown_inlet.py", "An unknown inlet", "Pressure drop over that of the true flow", "1, ours: the solve that made the data", lambda n: scripted(n, "flow", lambda f: f"{f['drops'][0] / f['drops'][1]:.3f}")),
        ("gradient_field.py", "Dodu and Rabut's gradient", "Relative error with ρ = auto", "0, exact", lambda n: scripted(n, "spline", lambda f: f"{f['errors']['auto']:.2f}, and {f['errors'][1]:.2f} with ρ = 1")),
        ("landau_jet.py", "Landau's jet", "Relative error with ρ = 100", "0, exact", lambda n: scripted(n, "spline", lambda f: f"{f['errors'][100]:.2f}, and {f['errors'][1]:.2f} with ρ = 1")),
    ],
    "Plates and the disk": [
        ("plate_with_hole.py", "A plate with an opening", "Centre of the clamped square without it", "0.00126532, published", lambda n: scripted(n, "shape", lambda f: f"{f['whole']:.8f}")),
        ("mirror.toml", "A mirror on three supports", "rms deflection, mm", NONE, lambda n: f"{command(n, 'plate')['deflection']['rms']:.3e}"),
        ("wafer.toml", "A wafer's film", "Mean film stress, MPa", "200, which made the data", lambda n: f"{command(n, 'plate')['film_stress']['mean']:.1f}"),
        ("problems_a_and_b.py", "Chen's two problems", "Problem B's slope at the rim", "0, exact", lambda n: drawn(n, "problems-a-and-b.png", lambda f: f"{f['slopes']['normal']:.0e}")),
    ],
    "Building blocks": [
        ("b_splines.py", "B-splines", "B(0, 0) at order 2", "0.6619068, ours", lambda n: drawn(n, "b-splines.png", lambda _: f"{rp.PolyharmonicBSpline(2, 2)([0, 0]):.7f}")),
        ("heat_by_weights.py", "Weights on a point cloud", "Largest error", "0, exact", heat),
        ("multigrid.py", "Your own solver", "Error against Lamé's solution", "0, exact", multigrid),
        ("submodel.py", "A CalculiX submodel", "Difference of the stresses", "0, against CalculiX", lambda n: scripted(n, "solution", lambda f: f"{f['difference']:.2%}")),
    ],
}  # fmt: skip

INTRODUCTION = """# Gallery

Every file in `examples/`, with its picture and its number. Run a script with Python, a plate's case file with `rbfpde plate`, and any
other with `rbfpde solve`. A reference value is *published*, *exact*, or *ours*: computed by this project, to the digits shown.
`make pictures` writes this page again.
"""

ENTRY = """
### {title} {{#{anchor}}}

![{title}](images/{anchor}.png)

| | Result | Reference |
|---|---|---|
| {what} | {result} | {reference} |

<details markdown>
<summary>examples/{name}</summary>

```{language}
--8<-- "examples/{name}"
```

</details>
"""


def keep(path, name):
    picture = Image.open(path).convert("RGB")
    picture.thumbnail(SIZE, Image.Resampling.LANCZOS)
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        DOCS / f"images/{name}.png", optimize=True
    )


def page():
    text = INTRODUCTION
    for part, entries in PARTS.items():
        text += f"\n## {part}\n"
        for name, title, what, reference, run in entries:
            anchor, result = Path(name).stem.replace("_", "-"), run(name)
            keep(PICTURE, anchor)
            language = {".py": "py", ".toml": "toml"}.get(Path(name).suffix, "text")
            words = {"title": title, "what": what, "result": result, "reference": reference}
            text += ENTRY.format(**words, anchor=anchor, name=name, language=language)
            print(f"{name}: {result}", flush=True)
    return text


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        (DOCS / "gallery.md").write_text(page(), "utf-8")
