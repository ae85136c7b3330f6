"""The Huber function, H(s, δ) = s²/2δ for |s| ≤ δ and |s| − δ/2 beyond (Xu et al., eq. 2)."""

from .jit import kernel


@kernel(vectorised=True, inner=True)
def huber(size: float, delta: float, curvature: float) -> float:
    """H(size, δ) for size ≥ 0, without a branch. ``curvature`` is 1/2δ, or 0 if δ is 0."""
    inner = min(size, delta)
    return (size - inner) + curvature * inner * inner


@kernel()
def curvature_of(delta: float) -> float:
    """What `huber` takes as ``curvature``; finite in single precision too."""
    return 0.5 / delta if delta > 1e-30 else 0.0
