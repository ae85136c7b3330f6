"""The update of Richardson and Lucy's iteration, with momentum."""

from .jit import Reals, kernel


@kernel(vectorised=True)
def advance(changes: Reals, pace: Reals, ahead: Reals, image: Reals, momentum: float) -> None:
    """Make ``image`` from the one ``ahead``, and that from it. Both stay positive."""
    changes, pace, ahead, image = (
        changes.reshape(-1),
        pace.reshape(-1),
        ahead.reshape(-1),
        image.reshape(-1),
    )
    for i in range(len(image)):
        new = ahead[i] * max(1 + pace[i] * changes[i], 0.1) + 1e-20
        ahead[i], image[i] = max(new + momentum * (new - image[i]), new / 2), new
