"""The default result against the best that tuning on the clean image gives, and its cost."""

from functools import partial

import numpy as np
from common import best_times, psnr, public_image, row, table, unit_range, with_noise
from scipy.optimize import minimize_scalar
from skimage import color, data
from skimage.restoration import denoise_tv_chambolle

import napari_hubertv as hv
from napari_hubertv.datasets import phantoms

NOISE_LEVELS = (0.03, 0.06, 0.12)


def images():
    yield "pollen (3-D)", public_image("pollen.tif")
    yield "membranes", public_image("membranes.tif")
    yield "generated cells (3-D)", phantoms.cells(seed=7)
    for name in ("camera", "cell", "coins", "grass", "moon"):
        yield name, unit_range(getattr(data, name)())
    # None of these was looked at while the defaults were designed.
    for name in ("chelsea", "coffee", "retina"):
        yield f"{name} (held out)", unit_range(color.rgb2gray(getattr(data, name)()))
    for name in ("clock", "gravel"):
        yield f"{name} (held out)", unit_range(getattr(data, name)())


def tuned(restore, clean, sigma):
    """The best PSNR over strengths: a coarse grid, then a search around its best point."""

    def loss(log_strength):
        return -psnr(restore(sigma * float(np.exp(log_strength))), clean)

    grid = np.arange(-2, 3.1, 0.5)
    losses = [loss(grid[0]), loss(grid[1])]
    while len(losses) < len(grid) and losses[-1] < min(losses) + 1:
        losses.append(loss(grid[len(losses)]))
    centre = grid[np.argmin(losses)]
    fine = minimize_scalar(loss, bounds=(centre - 0.5, centre + 0.5), options={"xatol": 0.03})
    return -min(fine.fun, *losses)


def best_by_tuning(y, clean, sigma, **options):
    def restore(delta, strength):
        return hv.denoise(y, strength=strength, delta=sigma * delta, **options).image

    deltas = (0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
    return max(tuned(partial(restore, delta), clean, sigma) for delta in deltas)


def versus(default, best, y, clean, sigma):
    chambolle = tuned(partial(denoise_tv_chambolle, y), clean, sigma)
    return f"{default:.2f} / {default - best:+.2f} / {default - chambolle:+.2f}"


def compare(clean, sigma):
    y = with_noise(clean, sigma)
    default = psnr(hv.denoise(y).image, clean)
    return versus(default, best_by_tuning(y, clean, sigma), y, clean, sigma)


def cost_of_choosing(clean):
    table("Pollen, ms", "noise", "solve", "choose and solve", "choosing, in solves")
    for sigma in NOISE_LEVELS:
        y = with_noise(clean, sigma)
        chosen = hv.denoise(y).report.parameters
        solve, both = 1e3 * best_times(
            partial(hv.denoise, y, **chosen), partial(hv.denoise, y), rounds=15
        )
        row(sigma, f"{solve:.0f}", f"{both:.0f}", f"{both / solve - 1:.2f}")


def shot_noise(clean, peak):
    """The widgets' default, noise="auto", on photon counts from a camera."""
    rng = np.random.default_rng(0)
    counts = rng.normal(rng.poisson(peak * clean + 0.5), 1)
    y = ((counts - 0.5) / peak).astype(np.float32)
    report = (result := hv.denoise(y, noise="auto")).report
    sigma, model = report.noise[0]["sigma"], report.parameters["noise"]
    best = best_by_tuning(y, clean, sigma, noise=model)
    return versus(psnr(result.image, clean), best, y, clean, sigma)


if __name__ == "__main__":
    cost_of_choosing(public_image("pollen.tif"))
    title = "Default PSNR / less the best strength and δ / less the best Chambolle, dB"
    table(title, "image", *(f"noise {sigma}" for sigma in NOISE_LEVELS))
    for name, clean in images():
        row(name, *(compare(clean, sigma) for sigma in NOISE_LEVELS))
    table("The same with shot noise", "image", "5 photons", "50 photons")
    for name, clean in images():
        if name.startswith(("membranes", "generated", "camera", "cell", "retina")):
            row(name, *(shot_noise(clean, peak) for peak in (5, 50)))
