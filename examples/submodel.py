"""A CalculiX submodel of Cook's membrane, driven by the displacements of `solve`. It needs ccx."""

import subprocess
from pathlib import Path

import numpy as np
import skfem

import rbfpde as rp

domain = rp.Domain.polygon(
    [(0, 0), (48, 44), (48, 60), (0, 44)], ["bottom", "right", "top", "left"]
)
conditions = [rp.Dirichlet(0, on="left"), rp.Traction((0, 1), on="right")]
solution = rp.solve(rp.Elasticity(1000, 0.3, plane="strain"), domain, conditions)

patch = skfem.MeshTri2.from_mesh(
    skfem.MeshTri.init_tensor(np.arange(15.0, 26), np.arange(28.0, 43))
)
rp.export(solution, patch, "patch.inp")  # the mesh, and the displacements on its boundary
Path("job.inp").write_text("""*INCLUDE, INPUT=patch.inp
*MATERIAL, NAME=M
*ELASTIC
1000, 0.3
*SOLID SECTION, ELSET=EALL, MATERIAL=M
*STEP
*STATIC
*EL PRINT, ELSET=EALL
S, COORD
*END STEP
""")
subprocess.run(["ccx", "job"], check=True, capture_output=True)

rows = [row for line in Path("job.dat").read_text().splitlines() if (row := line.split())]
stress, places = (
    np.array([r[2:] for r in rows if len(r) == n and r[0].isdigit()], float) for n in (8, 5)
)
expected = solution.stress(places[:, :2])[:, [0, 1, 0], [0, 1, 1]]
difference = np.abs(stress[:, [0, 1, 3]] - expected).max() / np.abs(expected).max()
print(f"CalculiX's stress differs by {difference:.2%}")
