"""Complex arithmetic that the parts of `guard` share."""

from rotorwatch._base.compiled import inline


@inline
def norm(z: complex) -> float:
    """Return the squared magnitude."""
    return z.real * z.real + z.imag * z.imag


@inline
def excess(square: float, noise: float) -> float:
    """Return what is left of a squared size beyond two standard deviations of its noise."""
    return max(square - 4 * noise, 0.0)


@inline
def is_aligned(one: complex, other: complex) -> bool:
    """Whether two phasors point the same way, within 45°."""
    product = one * other.conjugate()
    return product.real > abs(product.imag)
