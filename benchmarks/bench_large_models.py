"""How the stencil basis's time and memory grow, on the problem of bench_stencil.py."""

from bench_stencil import Problem
from timing import best_time, peak_memory


def solve(dim, cells):
    problem = Problem(dim)
    problem.stencils(4, None)
    seconds, solution = best_time(problem.stencils, cells, None, repeats=1)
    return solution.report.unknowns, seconds, problem.error(solution)


if __name__ == "__main__":
    for dim, sizes in ((2, (223, 707)), (3, (18, 40))):
        for cells in sizes:
            (unknowns, seconds, error), peak = peak_memory(solve, dim, cells)
            print(
                f"{dim}-D, {unknowns} unknowns: {seconds:.1f} s, {peak / 1e9:.2f} GB, error "
                f"{error:.0e}",
                flush=True,
            )
