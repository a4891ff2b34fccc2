"""Differential operators for `Equation`, such as `curl @ curl - 3 * grad @ div + k * identity`.

`grad` adds a last axis and `div` contracts it. In 2-D `curl` takes a vector to the scalar
∂v/∂x − ∂u/∂y, and a scalar ψ to the vector (∂ψ/∂y, −∂ψ/∂x). `strain` is the symmetric
part of a vector's gradient.

Examples:
    >>> from rbfpde.operators import identity, laplacian
    >>> print(laplacian + 4 * identity)
    (div @ grad + 4 * identity)
"""

from rbfpde.fields.algebra import Operator, curl, div, grad, identity, laplacian, partial, strain

__all__ = ["Operator", "curl", "div", "grad", "identity", "laplacian", "partial", "strain"]
