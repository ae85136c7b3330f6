"""Each main kernel beside what limits it, on one thread, and whether its loops are vectorised."""

import importlib
import os
import re
import tempfile
from functools import partial

# Code that comes from the cache cannot be inspected.
CACHE = tempfile.TemporaryDirectory()
os.environ |= {"NUMBA_CACHE_DIR": CACHE.name, "HUBERTV_NUM_THREADS": "1"}

import numba  # noqa: E402
import numpy as np  # noqa: E402
from common import best_times, row, table  # noqa: E402
from scipy import fft  # noqa: E402

import napari_hubertv as hv  # noqa: E402
from napari_hubertv.datasets import mri_phantoms  # noqa: E402
from napari_hubertv.estimation.correlation import WHITE  # noqa: E402
from napari_hubertv.kernels import splitting, variation  # noqa: E402
from napari_hubertv.kernels.groups import GROUP_SIZE  # noqa: E402
from napari_hubertv.operators.coils import Encoding  # noqa: E402
from napari_hubertv.operators.divergent import ConeExtent, DivergentProjector, Source  # noqa: E402
from napari_hubertv.operators.fourier import FourierGrid  # noqa: E402
from napari_hubertv.operators.projector import Projector  # noqa: E402
from napari_hubertv.operators.sampling import CartesianGrid  # noqa: E402
from napari_hubertv.penalties.directional import DirectionalPenalty  # noqa: E402
from napari_hubertv.penalties.registry import PENALTIES  # noqa: E402
from napari_hubertv.refinement.aggregation import FilteringProblem  # noqa: E402
from napari_hubertv.refinement.nonlocal_bayes import nonlocal_bayes  # noqa: E402
from napari_hubertv.refinement.windowed_wiener import windowed_wiener  # noqa: E402
from napari_hubertv.solvers.primal_dual import primal_dual  # noqa: E402
from napari_hubertv.solvers.problem import DenoisingProblem  # noqa: E402

SHAPE = (1, 512, 64, 512)  # As tasks arrange 64 planes. At 67 MB, it is beyond the caches.
LOOPS = {
    "primal_dual": ("_primal_row", "_dual_row"),
    "admm": ("agree", "misfit_and_gap", "_penalty_and_gap"),
    "hdtv": ("_mix_rows", "_mix_columns"),
    "hessian": ("_differentiate", "_shrink", "_spread"),
    "fourier": ("_stockham",),
    "shrink": ("shrink_real", "shrink_complex", "shrink_isotropic"),
    "projected_gradient": ("descend",),
    "splitting": ("_gaussian_row", "_poisson_row", "_image_row", "_measure_row", "divide"),
    "shear": ("_add_shifted",),
    "footprints": ("find_footprints",),
    "cone": ("_project", "_back_project"),
    "variation": ("_add_square", "_pull"),
    "bilateral": ("_pull", "factor", "_eliminate"),
    "eigenvectors": ("_multiply",),
    "vectors": ("dot_reals",),
    "block_matching": ("measure_distances",),
    "small_matrices": ("multiply", "invert"),
    "short_fourier": ("_centred", "_apply_gains"),
}


@numba.njit(fastmath=True)
def stream(a, b, c, times):
    """Reads three arrays and writes one."""
    for _ in range(times):
        for i in range(a.size):
            a[i] += b[i] * c[i]


def volumes(count):
    return [np.random.default_rng(seed).random(SHAPE, np.float32) for seed in range(count)]


def by_memory():
    """The work, and how many arrays it reads plus how many it writes."""
    arrays, rows = volumes(5), (0, np.prod(SHAPE[:3]))
    for name, isotropic in (("Huber", False), ("TV", True)):
        solver = primal_dual(
            DenoisingProblem(
                arrays[0], PENALTIES["tv" if isotropic else "huber"].over((1, 1, 1)), 0.1, 0.01
            )
        )
        yield f"{name} iteration", partial(next, solver), 9
    steps = splitting.Steps._make(np.float32([0.15, 1.6, 0.2, 0.01, 1, 0, 0, 0]))
    rest = (None, (0,) * 4, steps, rows)
    yield "deconvolution's data step", partial(splitting.step_data, *arrays[:4], None, *rest), 7
    yield "its image step", partial(splitting.step_image, *volumes(5), *rest), 9
    ones = (np.float32(1),) * 4
    image, weights, out = volumes(3)
    yield "TV over time", partial(variation.add_diffusion, image, weights, ones, out, rows), 4


def against_limits():
    table("Beside their limits, in ms", "kernel", "its time", "limit", "the limit's time", "ratio")

    def show(name, work, limit, reference, share=1.0):
        own, least = best_times(work, reference, rounds=7) * (1e3, 1e3 * share)
        row(name, f"{own:.1f}", limit, f"{least:.1f}", f"{own / least:.1f}")

    streamed = partial(stream, *(each.ravel() for each in volumes(3)), 1)
    for name, work, passes in by_memory():
        show(name, work, f"{passes} passes over memory", streamed, passes / 4)

    image, out = volumes(2)
    hdtv = partial(
        DirectionalPenalty(PENALTIES["hdtv2"].over((1, 1, 1))).add_gradient, image, 0.1, 1, out
    )
    grid = FourierGrid(SHAPE, real=True)
    for name, work in (
        ("HDTV2's gradient", hdtv),
        ("our real FFT pair", lambda: grid.filtered([image], lambda *_: None)),
    ):
        show(name, work, "SciPy's real FFT pair", lambda: fft.irfftn(fft.rfftn(image[0])))

    projector, plane = Projector(np.arange(360) / 2, 512, 256, 512), image[0, :, 0][None].copy()
    sinogram, terms = projector.forward(plane), 360 * np.count_nonzero(projector.disc)
    in_cache = partial(stream, *np.zeros((3, 1024), np.float32), terms // 1024)
    for name, work in (
        ("projection", partial(projector.forward, plane)),
        ("back projection", partial(projector.adjoint, sinogram)),
    ):
        show(name, work, "a multiply-add for each pixel and view, in cache", in_cache)

    cube, rows = np.ones((128,) * 3, np.float32), range(128)
    angles, source = np.arange(60) * 6.0, Source(360)
    for beam, data, extent in (
        ("cone", cube, ConeExtent(rows, rows, 64, 1)),
        ("fan", cube[:1], None),
    ):
        divergent = DivergentProjector(angles, 128, 64, 128, source, extent)
        terms = round(60 * data.size * np.pi / 4)
        in_cache = partial(stream, *np.zeros((3, 1024), np.float32), terms // 1024)
        for name, work in (
            ("projection", partial(divergent.forward, data)),
            ("back projection", partial(divergent.adjoint, divergent.forward(data))),
        ):
            show(f"a {beam}'s {name}", work, "six multiply-adds a voxel and view", in_cache, 6)

    small = volumes(1)[0][:, :40, :60, :160]
    problem = FilteringProblem(small, np.ones_like(small), WHITE, 1.0)
    groups, voxels, n = small.size // 125, 125, GROUP_SIZE
    # Distances take half of the voxels, and a subtraction. Then come three products and an inverse.
    terms = groups * (11 * 11 * 16 * voxels + 3 * n * n * voxels + 2 * n**3)
    in_cache = partial(stream, *np.zeros((3, 1024), np.float32), terms // 1024)
    work = partial(nonlocal_bayes, problem, small, lambda _: None, (1, 5, 5, 5), 0)
    show("a pass of non-local Bayes", work, "its multiply-adds, in cache", in_cache)
    cubes = np.zeros((11 * 16 * 41, 8, 8, 8), np.float32)

    def transforms():
        for some in np.array_split(cubes, len(cubes) // 64):
            fft.rfftn(some, axes=(1, 2, 3))
            fft.irfftn(fft.rfftn(some, axes=(1, 2, 3)), axes=(1, 2, 3))

    work = partial(windowed_wiener, problem, small, lambda _: None)
    show("the windowed Wiener filter", work, "SciPy's FFTs of its windows", transforms)

    maps = mri_phantoms.coil_maps(8, (256, 256))
    sampling = CartesianGrid(mri_phantoms.variable_density((256, 256), 4)[None, None])
    normal = partial(Encoding(maps[:, None, None], sampling).normal, maps[:1, None])
    show(
        "MRI's AᴴA", normal, "the coils' FFT pairs", lambda: [fft.ifft2(fft.fft2(m)) for m in maps]
    )


def widths():
    image = np.random.default_rng(0).normal(size=(64, 64)).astype(np.float32)
    views = mri_phantoms.coil_maps(2, image.shape) * mri_phantoms.brain(64)
    kspace = mri_phantoms.scan(views, True, 0.01)
    for options in ({"solver": "admm"}, {"penalty": "hdtv2_iso"}, {"penalty": "hdtv1"}):
        hv.denoise(image, strength=1, delta=1, **options)
    hv.deconvolve(image, np.ones((3, 3)), max_iter=2)
    hv.reconstruct_dynamic(image.reshape(4, 32, 32), max_iter=2)
    for solver in ("auto", "anand"):
        hv.reconstruct_mri(kspace, solver=solver, max_iter=2)

    table("The widest arithmetic in each loop's compiled code", "module", "bits at a time")
    for module, names in LOOPS.items():
        found = []
        for name in names:
            loop = getattr(importlib.import_module(f"napari_hubertv.kernels.{module}"), name)
            vectors = re.findall(
                r"= f(?:add|sub|mul)[a-z ]*<(\d+) x (float|double)>",
                loop.inspect_llvm(loop.signatures[0]),
            )
            bits = max((int(n) * (32 if kind == "float" else 64) for n, kind in vectors), default=0)
            found.append(f"`{name}` {bits or 'SCALAR'}")
        row(module, ", ".join(found))


if __name__ == "__main__":
    against_limits()
    widths()
