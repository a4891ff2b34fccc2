"""The reference for a body of revolution about x, from two plane problems on its section.

A constant traction on the end has only the Fourier modes n = 0 and 1 in the angle φ from its
sideways part. In each, (u_x, u_r, u_φ) = (a cos nφ, b cos nφ, c sin nφ).
"""

import ngsolve as ng
import numpy as np

RADIUS = ng.y
POINTS_PER_CELL = 100
ANGLES = np.linspace(0, np.pi, 37)


def strains(fields, n):
    """The amplitudes of xx, rr, φφ and xr, which go as cos nφ, and of rφ and xφ, as sin nφ."""
    a, b, c = fields
    da, db, dc = (ng.grad(field) for field in fields)
    normal = [da[0], db[1], (b + n * c) / RADIUS]
    shear = [da[1] + db[0], dc[1] - (c + n * b) / RADIUS, dc[0] - n * a / RADIUS]
    return ng.CF((*normal, *shear))


def stresses(part, fields, n):
    mu = part.young / (2 + 2 * part.poisson)
    lame = 2 * mu * part.poisson / (1 - 2 * part.poisson)
    e = strains(fields, n)
    normal = [2 * mu * e[k] + lame * (e[0] + e[1] + e[2]) for k in range(3)]
    return ng.CF((*normal, mu * e[3], mu * e[4], mu * e[5]))


def mode(part, mesh, order, n):
    """The fields (a, b, c). The terms in 1/r keep them regular on the axis."""
    scalar = ng.H1(mesh, order=order, dirichlet="fix")
    space = scalar * scalar * scalar
    u, v = space.TnT()
    energy = ng.InnerProduct(stresses(part, u, n), strains(v, n)) * RADIUS
    stiffness = ng.BilinearForm(energy.Compile() * ng.dx(bonus_intorder=3)).Assemble()
    work = np.hypot(*part.traction[1:]) * (v[1] - v[2]) if n else part.traction[0] * v[0]
    load = ng.LinearForm(work * RADIUS * ng.ds("load")).Assemble()
    fields = ng.GridFunction(space)
    fields.vec.data = stiffness.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * load.vec
    return fields.components


def answers(part, mesh, order, points):
    """The (n, 3) displacements, the peak and its place. `mesh` is of the part's section."""
    mesh.Curve(order)
    pulled, bent = (mode(part, mesh, order, n) for n in (0, 1))
    sideways = np.arctan2(part.traction[2], part.traction[1])

    across = points[:, 1] + 1j * points[:, 2]
    places = mesh(points[:, 0], np.abs(across))
    phi = np.angle(across) - sideways
    (a0, b0, _), (a1, b1, c1) = (ng.CF(tuple(fields))(places).T for fields in (pulled, bent))
    moved = (b0 + b1 * np.cos(phi) + 1j * c1 * np.sin(phi)) * across / np.abs(across)
    displacements = np.column_stack([a0 + a1 * np.cos(phi), moved.real, moved.imag])

    along = np.linspace(0, 1, POINTS_PER_CELL)
    rule = ng.IntegrationRule([(t,) for t in along], [1] * len(along))
    places = mesh.MapToAllElements(rule, mesh.Boundaries("round"))
    steady, varying = (
        ng.BoundaryFromVolumeCF(stresses(part, fields, n))(places)
        for n, fields in enumerate((pulled, bent))
    )
    waves = np.column_stack([np.cos(ANGLES)] * 4 + [np.sin(ANGLES)] * 2)
    sigma = steady + varying * waves[:, None]
    normal, shear = sigma[..., :3], sigma[..., 3:]
    von_mises = np.sqrt(4.5 * normal.var(axis=2) + 3 * (shear**2).sum(axis=2))
    angle, place = np.unravel_index(von_mises.argmax(), von_mises.shape)
    x, r = ng.CF((ng.x, ng.y))(places)[place]
    turn = sideways + ANGLES[angle]
    return displacements, float(von_mises.max()), [x, r * np.cos(turn), r * np.sin(turn)]
