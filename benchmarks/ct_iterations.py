"""What the ramp preconditioner saves, against Chambolle and Pock's method without one."""

import numpy as np
from common import row, table
from scipy import ndimage
from skimage import data
from skimage.transform import resize
from support.ct import half_turn, rmse, scan_of

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms
from napari_hubertv.operators.projector import Projector

SIZE, LONG = 256, 1000


def gradient(x):
    return np.stack([np.diff(x, axis=a, append=x.take([-1], a)) for a in (0, 1)])


def divergence(p):
    return sum(np.diff(p[a], axis=a, prepend=np.float32(0)) for a in (0, 1))


def chambolle_pock(projector, b, variances, strength, start, balance, count):
    """With A and the gradient scaled to one norm."""
    x = np.ones((1, SIZE, SIZE), np.float32)
    for _ in range(10):
        x = projector.adjoint(projector.forward(x / np.linalg.norm(x)))
    norm_squared = float(np.linalg.norm(x))
    tau = balance / strength
    sigma_data, sigma_gradient = 0.49 / tau / norm_squared, 0.49 / tau / 8
    x = ahead = start
    q, p = np.zeros_like(b), np.zeros((2, SIZE, SIZE), np.float32)
    for _ in range(count):
        q = (q + sigma_data * (projector.forward(ahead[None])[0] - b)) / (
            1 + sigma_data * variances
        )
        p += sigma_gradient * gradient(ahead)
        p /= np.maximum(np.hypot(*p) / strength, 1)
        new = np.maximum(x - tau * (projector.adjoint(q[None])[0] - divergence(p)), 0)
        x, ahead = new, 2 * new - x
        yield x * projector.disc


def compare(name, claim, b, angles, goal, variances, strength, options):
    """Both start from the same blurred FBP. Chambolle-Pock gets the best of six step sizes."""
    projector, ours = Projector(angles, SIZE, SIZE // 2, SIZE), []
    hv.reconstruct_ct(
        b,
        angles,
        delta=0,
        tol=0.002,
        callback=lambda progress: ours.append(rmse(progress.image, goal)),
        **options,
    )
    start = hv.reconstruct_ct(b, angles, method="fbp", window="hann").image
    start = np.maximum(ndimage.gaussian_filter(start, 1), 0)
    runs = np.array(
        [
            [
                rmse(x, goal)
                for x in chambolle_pock(projector, b, variances, strength, start, step, LONG)
            ]
            for step in (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)
        ]
    )
    theirs = runs.min(axis=0)

    def needed(errors, level):
        reached = np.flatnonzero(np.array(errors) <= level)
        return reached[0] + 1 if reached.size else f"over {len(errors)}"

    matches = (needed(theirs, ours[count - 1]) for count in (3, 10, 30))
    row(name, claim, f"{theirs[-1]:.1e}", needed(ours, theirs[-1]), *matches)


if __name__ == "__main__":
    table(
        "Iterations to the same error",
        *("problem", "the paper's count", "Chambolle-Pock's error after 1,000", "we reach it in"),
        *("it matches our 3rd in", "our 10th", "our 30th"),
    )
    angles = half_turn(1200)
    views = scan_of(angles, SIZE, ellipses=phantoms.HEAD)
    gain = 3 / views.max()
    counts = np.random.default_rng(0).poisson(1000 * np.exp(-gain * views))
    b, weights = np.float32(np.log(1000 / counts) / gain), np.float32(counts * gain**2)
    strength = hv.reconstruct_ct(b, angles, weights=weights).report.parameters["strength"]
    problem = {"weights": weights, "strength": strength}
    minimum = hv.reconstruct_ct(b, angles, **problem, delta=0, tol=0, max_iter=LONG).image
    compare("low dose", 10, b, angles, minimum, 1 / weights, strength, problem)

    angles = half_turn(32)
    clean = np.float32(resize(data.shepp_logan_phantom(), (SIZE, SIZE), order=0))
    b = Projector(angles, SIZE, SIZE // 2, SIZE).forward(clean[None])[0]
    compare("few views", 3, b, angles, clean, 0, 1, {"method": "few_view", "noise_tolerance": 0})
