"""MRI against BART and SigPy, and HDTV against TV."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import sigpy.mri
from common import DATA, best_times, public_image, row, table, unit_range
from scipy import fft
from skimage import data
from skimage.transform import resize
from support.mri import every, folded, relative_error

import napari_hubertv as hv
from napari_hubertv.datasets.mri_phantoms import brain, scan, variable_density
from napari_hubertv.io.mri import cfl
from napari_hubertv.operators.sampling import centred
from napari_hubertv.tasks.mri.acquisition import load_kspace
from napari_hubertv.tasks.mri.preparation import prepare_kspace


def against_bart(kspace, axes, folder):
    withheld = kspace.any(axis=0) & (np.random.default_rng(0).random(kspace.shape[1:]) < 0.1)
    withheld[tuple(slice(n // 2 - 12, n // 2 + 12) for n in withheld.shape)] = False
    kept = kspace * ~withheld
    cfl.write(folder / "k.cfl", kept, axes)

    bart = partial(bart_in, folder)

    def error(image, maps):
        predicted = scan(maps * image, withheld, 0).astype(complex)
        return relative_error(predicted, kspace.astype(complex) * withheld)

    def pics(weight):
        bart(f"pics -S -i 100 -R T:6:0:{weight} k maps image")

    def barts_error(weight):
        pics(weight)
        bart("fmac image maps views")
        bart("fft -u 6 views predicted")
        predicted = cfl.read(folder / "predicted.cfl").values.astype(complex)
        # Its scale and sign are not ours, so they are fitted to the samples that it was given.
        given = kept != 0
        predicted *= np.vdot(predicted[given], kept[given]) / np.vdot(
            predicted[given], predicted[given]
        )
        return relative_error(predicted * withheld, kspace.astype(complex) * withheld)

    def our_maps():
        return prepare_kspace(load_kspace(kept, {"nan_policy": "raise"}, None, np.complex64), {})

    table(
        "The brain, with a tenth withheld",
        "step",
        "BART's error",
        "ours",
        "BART, s",
        "ours, s",
        "ratio",
    )
    slow, fast = best_times(partial(bart, "ecalib -m 1 k maps"), our_maps)
    row("coil maps", "", "", f"{slow:.2f}", f"{fast:.2f}", f"{fast / slow:.2f}")
    errors = {weight: barts_error(weight) for weight in (3e-4, 1e-3, 2e-3, 3e-3, 5e-3, 1e-2, 3e-2)}
    weight, maps = min(errors, key=errors.get), cfl.read(folder / "maps.cfl").values
    for name, options in (
        ("defaults, with BART's maps", {"maps": maps}),
        ("defaults, our maps and their time", {}),
        *((f"{penalty}, likewise", {"penalty": penalty}) for penalty in ("tv", "huber", "hdtv2")),
    ):
        ours = partial(hv.reconstruct_mri, kept, **options)
        result = ours()
        slow, fast = best_times(partial(pics, weight), ours, rounds=3)
        found = error(result.image, result.extras.get("maps", maps))
        row(
            name,
            f"{errors[weight]:.3f}",
            f"{found:.3f}",
            *(f"{v:.2f}" for v in (slow, fast, fast / slow)),
        )
    print(f"\nBART's best weight is {weight}.")
    return maps


def bart_in(folder, command):
    subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)


def magnitude_error(image, truth):
    """After the best gain, since BART's is not ours."""
    size = np.abs(image).astype(float)
    return relative_error(size * np.vdot(size, truth) / np.vdot(size, size), truth)


def harder_scans():
    folder = Path((keeping := tempfile.TemporaryDirectory()).name)
    full, axes = cfl.read(DATA / "scans/brain_full.cfl")
    views = centred(fft.ifftn, full, (-2, -1))
    head = hv.reconstruct_mri(full).image
    head /= np.abs(head).max()
    narrow, many = folded(views, 130), helmet(32, head.shape) * head
    table("The fully sampled brain", "scan", "BART's error", "ours", "BART's time over ours")
    for name, kspace, truth, sets in (
        ("threefold", scan(views, every(3, 180, 24), 0), np.linalg.norm(views, axis=0), 1),
        ("folded, two sets", scan(narrow, every(2, 130, 24), 0), np.linalg.norm(narrow, axis=0), 2),
        ("32 coils", scan(many, every(4, 180, 24), 0.01), np.abs(head), 1),
    ):
        cfl.write(folder / "k.cfl", kspace, axes)
        calibrate = partial(bart_in, folder, f"ecalib -m {sets} k maps")
        pics = partial(bart_in, folder)
        [seconds], errors = best_times(calibrate, rounds=1), {}
        for weight in (1e-3, 3e-3, 1e-2):
            [took] = best_times(
                partial(pics, f"pics -S -i 100 -R T:6:0:{weight} k maps x"), rounds=1
            )
            image = cfl.read(folder / "x.cfl").values.reshape(-1, *truth.shape)
            errors[magnitude_error(np.linalg.norm(image, axis=0), truth)] = seconds + took
        theirs, slow = min(errors), min(errors.values())
        ours = partial(hv.reconstruct_mri, kspace)
        found, [fast] = magnitude_error(ours().image, truth), best_times(ours, rounds=3)
        row(name, f"{theirs:.3f}", f"{found:.3f}", f"{slow / fast:.0f}")
    keeping.cleanup()


def helmet(count, shape):
    """Small loops in four rings close around the head."""
    y, x = np.ix_(*((np.arange(n) - n // 2) / (n / 2) for n in shape))
    away = x + 1j * y - 1.2 * np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
    lifts = np.resize([0.5, 0.3, 0.45, 0.35], count)[:, None, None]
    maps = np.exp(1j * np.angle(away)) / (np.abs(away) ** 2 + lifts**2) ** 1.5
    return maps / np.linalg.norm(maps, axis=0)


def against_sigpy(kspace, maps):
    table(
        "CG-SENSE on the brain, strength 0.01",
        "stopping",
        "difference",
        "SigPy, s",
        "ours, s",
        "speed-up",
    )
    for count in (30, 60):

        def theirs(count=count):
            return sigpy.mri.app.SenseRecon(
                kspace, maps, 0.01, max_iter=count, show_pbar=False
            ).run()

        ours = partial(
            hv.reconstruct_mri, kspace, maps=maps, solver="cg", strength=0.01, tol=0, max_iter=count
        )
        slow, fast = best_times(theirs, ours)
        difference = relative_error(ours().image, theirs())
        row(
            f"{count} iterations",
            f"{difference:.0e}",
            f"{slow:.2f}",
            f"{fast:.2f}",
            f"{slow / fast:.1f}",
        )


def best_snr(kspace, clean, penalty):
    run = partial(hv.reconstruct_mri, kspace, penalty=penalty)
    usual = run().report.parameters["strength"]
    errors = (relative_error(run(strength=usual * 2 ** (k / 2)).image, clean) for k in range(-8, 5))
    return -20 * np.log10(min(errors))


def hdtv_against_tv():
    images = {
        "retina": resize(unit_range(data.retina()[..., 1]), (256, 256)),
        "generated brain": np.abs(brain(256)),
        "membranes": resize(public_image("membranes.tif"), (256, 256)),
        "camera": resize(unit_range(data.camera()), (256, 256)),
    }
    accelerations = (2, 2.85, 4.35)
    table(
        "SNR in dB at the best strength, one coil: TV, then what HDTV2 and HDTV1 add",
        *("image", "noise", *(f"{each}-fold" for each in accelerations)),
    )
    for name, clean in images.items():
        for level in (20, 40):
            cells = []
            for acceleration in accelerations:
                mask = variable_density(clean.shape, acceleration)
                exact = scan(clean, mask, 0)
                sigma = np.sqrt(np.mean(np.abs(exact[mask]) ** 2)) * 10 ** (-level / 20)
                tv, *others = (
                    best_snr(scan(clean, mask, sigma), clean, p) for p in ("tv", "hdtv2", "hdtv1")
                )
                cells.append(f"{tv:.1f}, " + ", ".join(f"{other - tv:+.2f}" for other in others))
            row(name, f"{level} dB", *cells)


if __name__ == "__main__":
    kspace, axes = cfl.read(DATA / "brain_kspace.cfl")
    with tempfile.TemporaryDirectory() as folder:
        maps = against_bart(kspace, axes, Path(folder))
    harder_scans()
    against_sigpy(kspace / np.float32(1e12), maps)
    hdtv_against_tv()
