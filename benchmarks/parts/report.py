"""A row for each part, and the figures that sum them up."""

from dataclasses import dataclass

import numpy as np

from .references import TARGETS

# An estimate is honest if the error is within this multiple of it, or within the tolerance.
HONEST_FACTOR = 3
HEADER = (
    f"{'part':12} {'basis':8} {'unknowns':>8} conv  displacement (estimate)   peak (estimate) "
    f"{'ours, s':>8} {'NGSolve':>8} order  ratio  to single"
)


@dataclass
class Error:
    """A true relative error, what the solver said of it, and the reference's own uncertainty."""

    value: float
    estimate: float | None
    tol: float | None
    uncertainty: float

    @property
    def over_estimate(self):
        """The error over its estimate, or 0 where it is within the tolerance anyway."""
        if self.tol is not None and self.value <= self.tol:
            return 0.0
        return self.value / self.estimate if self.estimate else np.inf

    def __str__(self):
        estimate = "none" if self.estimate is None else f"{self.estimate:.1e}"
        return f"{self.value:.1e} ({estimate})"


@dataclass
class Timing:
    """Seconds: ours, the peer's with an error estimate, and its one sufficient solve's."""

    ours: float
    peer: float
    peer_single: float
    peer_order: int
    peer_sufficient: bool

    @property
    def ratio(self):
        return self.ours / self.peer

    @property
    def ratio_to_single(self):
        return self.ours / self.peer_single

    def __str__(self):
        return (
            f"{self.ours:8.3f} {self.peer:8.3f} {self.peer_order:5} {self.ratio:6.2f} "
            f"{self.ratio_to_single:10.2f}"
        )


@dataclass
class Row:
    name: str
    dim: int
    basis: str
    unknowns: int
    converged: bool
    displacement: Error
    peak: Error | None
    timing: Timing

    def __str__(self):
        return (
            f"{self.name:12} {self.basis:8} {self.unknowns:8} {'yes' if self.converged else 'NO':4}"
            f" {self.displacement!s:>24} {self.peak or '-'!s:>17} {self.timing}"
        )


def listed(names):
    return f"; not {', '.join(names)}" if names else ""


def error_summary(label, errors, target):
    """Lines on one kind of error, given by the name of the part."""
    missed = [name for name, error in errors.items() if not error.value <= target]
    worst = max(errors, key=lambda name: errors[name].value)
    understated = {n: e.over_estimate for n, e in errors.items() if e.over_estimate > HONEST_FACTOR}
    yield (
        f"  {label} within {target:g}: {len(errors) - len(missed)} of {len(errors)}, worst "
        f"{errors[worst].value:.1e} ({worst}){listed(missed)}"
    )
    yield (
        f"    within {HONEST_FACTOR} estimates or the tolerance: "
        f"{len(errors) - len(understated)} of {len(errors)}"
        + listed([f"{name} ({factor:.1f} times)" for name, factor in understated.items()])
    )
    yield f"    references uncertain by at most {max(e.uncertainty for e in errors.values()):.0e}"


def ratio_summary(label, ratios):
    worst = max(ratios, key=ratios.get)
    median = np.median(list(ratios.values()))
    return f"  time over {label}: median {median:.2f}, worst {ratios[worst]:.2f} ({worst})"


def summary(rows, dim):
    """Lines that sum up the rows of one dimension."""
    rows = [row for row in rows if row.dim == dim]
    if not rows:
        return
    unconverged = [row.name for row in rows if not row.converged]
    yield f"{len(rows)} {'plane' if dim == 2 else 'solid'} parts"
    yield f"  converged: {len(rows) - len(unconverged)}{listed(unconverged)}"
    yield from error_summary(
        "displacement", {r.name: r.displacement for r in rows}, TARGETS[dim][0]
    )
    if peaks := {row.name: row.peak for row in rows if row.peak}:
        yield from error_summary("peak stress", peaks, TARGETS[dim][1])
    yield ratio_summary("NGSolve's with an estimate", {r.name: r.timing.ratio for r in rows})
    yield ratio_summary("its single solve", {r.name: r.timing.ratio_to_single for r in rows})


def case_line(name, case, values, converged, timing):
    low, high = np.min(values), np.max(values)
    found = f"{low:.6g}" if low == high else f"{low:.4g} to {high:.4g}"
    allowed = f", allowed {case.allowed_time_ratio}" if case.allowed_time_ratio else ""
    short = "" if timing.peer_sufficient else ", which is not yet accurate enough"
    return (
        f"{name}: {found} for {case.answer}, error {case.error(values):.1e} (allowed "
        f"{case.target:g}){'' if converged else ', NOT converged'}; {timing.ours:.2f} s against "
        f"{timing.peer:.2f} s at order {timing.peer_order}{short}: "
        f"ratio {timing.ratio:.2f}{allowed}; {timing.ratio_to_single:.2f} to the single solve"
    )
