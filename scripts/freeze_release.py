"""Store what this release promises in tests/release/<commit>/, for all later ones to be held to.

Run it once, at the release's commit. To freeze something new, add to the tables below first.
"""

import dataclasses
import inspect
import json
import pkgutil
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage
from skimage.transform import radon

import napari_hubertv as hv
from napari_hubertv.io.recipes import Recipe  # Only a widget's button saves one publicly.

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support import frozen  # noqa: E402

Json = dict[str, Any]


def family(task: str, data: str, **usual: Any) -> Any:
    """A call's tolerance limits `frozen.distance`. With None, only its report's keys are frozen."""

    def call(tolerance: float | None, data: str = data, **arguments: Any) -> Json:
        arguments = arguments if tolerance is None else usual | arguments
        return {"task": task, "data": data, "tolerance": tolerance, "arguments": arguments}

    return call


smooth = family("smooth", "image", strength=0.5, delta=0.05)
denoise = family("denoise", "image", strength=0.2, delta=0.05, tol=1e-5, max_iter=20000)
deconvolve = family(
    "deconvolve", "blurred", psf="psf.npy", strength=0.05, delta=0.05, adaptive=False,
    nonnegative=True, tol=3e-5, max_iter=3000,
)  # fmt: skip
fbp = family("reconstruct_ct", "sinogram", angles="angles.npy", method="fbp", pad=0)
ct = family(
    "reconstruct_ct", "sinogram", angles="angles.npy", pad=0, strength=2.0, delta=0.05, tol=1e-5,
    max_iter=3000,
)  # fmt: skip
mri = family("reconstruct_mri", "kspace", maps="maps.npy", strength=0.05, tol=1e-7, max_iter=2000)
dynamic = family(
    "reconstruct_dynamic", "movie", noise="gaussian", strength=0.1, delta=0.05, exponent=1,
    rank_strength=0.05, rank_delta=0.05, rank_exponent=1, tol=1e-7, max_iter=2000,
)  # fmt: skip
FAN = {"source_to_axis": 60, "source_to_detector": 90}
OPTICS = {"numerical_aperture": 1.4, "wavelength": 0.52, "immersion_index": 1.515}
PAGANIN = {"energy": 20, "distance": 10, "delta_beta": 100, "pixel_size": 5}
# For what rests on the measured noise or brightness, even when all parameters are given.
ROUGHLY = 0.03

CALLS = {
    "smooth": smooth(1e-6),
    "smooth_tv_weights": smooth(1e-6, delta=0, axis=0, weights="weights.npy"),
    "smooth_nan": smooth(1e-4, "holed", nan_policy="omit"),
    "denoise": denoise(1e-4, solver="primal_dual"),
    "denoise_admm": denoise(1e-4, solver="admm", delta=0.01),
    "denoise_tv": denoise(1e-4, penalty="tv"),
    "denoise_hdtv2": denoise(1e-4, penalty="hdtv2"),
    "denoise_hdtv2_iso": denoise(1e-4, penalty="hdtv2_iso"),
    "denoise_weights": denoise(1e-4, weights="weights.npy"),
    "denoise_bounds": denoise(1e-4, bounds=[0.1, 0.8]),
    "denoise_spacing": denoise(1e-4, "stack", spacing=[2.0, 0.5, 0.5]),
    "denoise_channels": denoise(1e-4, "stack", channel_axis=0, strength=[0.1, 0.2, 0.3]),
    "denoise_nan": denoise(1e-4, "holed", nan_policy="omit"),
    "denoise_complex": denoise(1e-4, "complex", penalty="hdtv2"),
    "denoise_integers": denoise(7e-4, "strip", strength=20, delta=5, tol=1e-3),
    "denoise_lazy": denoise(7e-4, "strip", strength=20, delta=5, tol=1e-3) | {"memory": "200 kB"},
    "denoise_refined": denoise(ROUGHLY, "photons", strength=8, delta=2, tol=0.02, refine=True),
    "denoise_defects": denoise(
        ROUGHLY,
        "faulty",
        strength=8,
        delta=2,
        tol=0.02,
        remove_hot_pixels=True,
        remove_stripes=True,
    ),
    "deconvolve": deconvolve(1e-4),
    "deconvolve_adaptive": deconvolve(
        ROUGHLY, "photons", strength=2, delta=2, adaptive=True, tol=0.05
    ),
    "deconvolve_optics": deconvolve(1e-3, psf=OPTICS, spacing=[0.1, 0.1]),
    "deconvolve_tv": deconvolve(1e-4, penalty="tv", background=0.05),
    "ct_fbp": fbp(1e-5),
    "ct_fbp_hann": fbp(1e-5, window="hann", center=11.5, pixel_size=0.5, size=20),
    "ct_fbp_smoothed": fbp(1e-5, smoothing="before", strength=0.5, delta=0.1),
    "ct_fbp_counts": fbp(1e-5, "counts", flats=1010, darks=10, remove_stripes=False),
    "ct_fbp_fan": fbp(1e-5, angles="full_turn.npy", fan=FAN),
    "ct_fbp_cone": fbp(1e-5, "views", angles="full_turn.npy", cone=FAN),
    "ct_fbp_binned": fbp(1e-5, "views", binning=2),
    "ct_fbp_paganin": fbp(1e-5, "views", paganin=PAGANIN),
    "ct_low_dose": ct(1e-4),
    "ct_low_dose_fan": ct(1e-4, angles="full_turn.npy", fan=FAN),
    "ct_few_view": ct(1e-4, method="few_view", strength=0.01, noise_tolerance=0.4),
    "mri_cg": mri(1e-4, solver="cg"),
    "mri_unfold": mri(1e-4, solver="unfold", g_factor=True),
    "mri_tv": mri(1e-4, penalty="tv", delta=0.05),
    "mri_anand": mri(1e-4, solver="anand", penalty="bilateral_huber", delta=0.05, max_iter=300),
    "mri_rss": mri(1e-5, "kspace_full", solver="rss"),
    "mri_cropped": mri(1e-4, solver="cg", crop=[20, 16], virtual_coils=None),
    "dynamic": dynamic(1e-4),
    "dynamic_kspace": dynamic(1e-4, "kspace_series", maps="maps.npy"),
    "smooth_auto": smooth(None),
    "denoise_auto": denoise(None),
    "denoise_poisson": denoise(None, "photons", noise="poisson"),
    "deconvolve_poisson": deconvolve(None, "photons", psf="psf.npy", noise="poisson", max_iter=3),
    "ct_auto": ct(None, angles="angles.npy", max_iter=3),
    "mri_auto": mri(None, "kspace_full", max_iter=3),
    "mri_tissues": mri(None, "kspace_full", tissues=[0, 0.6, 1], object_mask="auto", max_iter=10),
    "dynamic_auto": dynamic(None, max_iter=3),
}
REPLAYED = [
    *("smooth", "denoise_weights", "denoise_channels", "denoise_lazy", "deconvolve"),
    *("ct_low_dose", "ct_fbp_fan", "mri_cg", "dynamic"),
    *("denoise_refined", "denoise_defects", "deconvolve_adaptive", "deconvolve_optics"),
    "ct_fbp_cone",
]
"""The calls whose recipe and report are stored as files."""

DENOISE = "--strength 0.2 --delta 0.05 --max-iter 2"
DECONVOLVE = "--psf psf.npy --strength 0.05 --delta 0.05 --max_iter 2"
COMMAND_LINES = [
    f"denoise stack.npy {DENOISE} --spacing 0.5,0.1,0.1 --bounds 0,none",
    f"denoise stack.npy {DENOISE} --spacing 0.5 0.1 0.1 --bounds -1 2.5",
    f"denoise stack.npy {DENOISE} --axes -2,-1 --channel-axis -3 --bounds -0.5,none",
    f"denoise --axes 1 2 --bounds none 1 stack.npy {DENOISE} --tol=1e-3",
    "denoise stack.npy --channel_axis 0 --strength 0.1,0.2,0.3 --delta 0.05 --max_iter 2",
    f"denoise holed.npy {DENOISE} --nan_policy omit --penalty tv --weights weights.npy",
    f"denoise faulty.npy {DENOISE} --refine --remove-hot-pixels --remove_stripes true",
    "smooth image.npy --axis -2 --strength 0.5 --delta 0",
    "smooth image.npy --strength edges.npy --delta 0.05",
    f"deconvolve blurred.npy {DECONVOLVE} --no-adaptive --nonnegative false --background -0.1",
    f"deconvolve --nonnegative blurred.npy {DECONVOLVE} --adaptive false",
    f"deconvolve blurred.npy {DECONVOLVE} --adaptive true --no-nonnegative",
    "ct sinogram.npy --angles 0:180 --method fbp --smoothing none --pixel-size 0.5",
    "ct sinogram.npy --angles -90:90 --method fbp --center 11.5 --no_remove_stripes",
    "ct sinogram.npy --angles angles.txt --method fbp --window shepp-logan --remove-stripes",
    "ct sinogram.npy --angles 0:360 --method fbp --fan source_to_axis=60,source_to_detector=90",
    "ct sinogram.npy --angles 0:360 --method fbp "
    "--fan source_to_axis=60,source_to_detector=90,detector=curved",
    "ct views.npy --angles 0:360 --method fbp --binning 2 "
    "--cone source_to_axis=60,source_to_detector=90",
    "mri kspace.npy --maps maps.npy --solver unfold --strength 0 --g-factor",
    "dynamic movie.npy --noise gaussian --rank-strength 0.05 --rank_exponent 1 --max-iter 2",
]
PLACE = {"axis_labels": ["t", "y", "x"], "scale": [2.0, 0.5, 0.25], "units": ["s", "µm", "µm"]}


def make_inputs() -> dict[str, Any]:
    rng = np.random.default_rng(0)

    def noisy(clean: Any, sigma: float) -> Any:
        """Rounded to binary fractions, which compress."""
        if np.iscomplexobj(clean):
            return noisy(clean.real, sigma) + 1j * noisy(clean.imag, sigma)
        return np.round(rng.normal(clean, sigma) * 1024) / 1024

    def sampled(images: Any, lines: Any) -> Any:
        shifted = np.fft.fft2(np.fft.ifftshift(images, (-2, -1)), norm="ortho")
        return noisy(np.fft.fftshift(shifted, (-2, -1)), 0.03) * lines[..., None]

    y, x = np.mgrid[-12:12, -12:12] / 12
    square = (np.hypot(y, 1.2 * x) < 0.75) * (0.6 + 0.2 * x) + 0.4 * (np.hypot(y - 0.2, x) < 0.25)
    clean, psf = square[2:-2], np.outer([1, 6, 2], [1, 3, 8, 2, 1]) / 135
    frames = np.stack([square + 0.3 * np.sin(time) * (square > 0.9) for time in range(4)])
    maps = noisy(np.exp([-((y - c) ** 2) + 1j * c * (x + y) for c in (-0.8, 0.1, 0.8)]), 0)
    angles = np.arange(0, 180, 9.0)
    sinogram, holed = radon(square, angles).T, noisy(clean, 0.1)
    holed[5, 7] = holed[12, 10:12] = np.nan
    inputs = {
        "image": noisy(clean, 0.1),
        "holed": holed,
        "weights": rng.integers(2, 9, clean.shape) / 4,
        "edges": np.linspace(0.25, 1, clean.shape[1] - 1),
        "stack": noisy(frames[:3, 4:-4, 2:-2], 0.1),
        "complex": noisy(clean * np.exp(1j * x[2:-2]), 0.1),
        "strip": np.uint8(rng.normal(60 + 100 * np.tile(clean, 12), 10)),
        "photons": np.uint16(rng.poisson(5 + 200 * ndimage.zoom(square, 2, order=1))),
        "psf": psf,
        "blurred": noisy(ndimage.convolve(clean + 0.1, psf), 0.03),
        "angles": angles,
        "full_turn": 2 * angles,
        "sinogram": noisy(sinogram, 0.2),
        "counts": np.float64(10 + rng.poisson(1000 * np.exp(-sinogram / 10))),
        "maps": maps,
        "kspace": sampled(maps * square, np.arange(24) % 2 == 0),
        "kspace_full": sampled(maps * square, np.ones(24)),
        "kspace_series": sampled(maps[:, None] * frames, np.indices((4, 24)).sum(0) % 2 == 0),
        "movie": noisy(frames[:, 4:-4, 2:-2], 0.1),
    }
    inputs["views"] = noisy(np.repeat(sinogram[:, None] / 10, 8, axis=1), 0.02)
    inputs["faulty"] = np.uint16(inputs["photons"] + rng.integers(0, 30, (48, 1)))
    inputs["faulty"][5, 7] += 900
    return inputs


def describe_surface() -> Json:
    public = {name: getattr(hv, name) for name in hv.__all__}
    commands = re.findall(r"^ {4}(\w+)", frozen.help_of(), re.MULTILINE)
    helps = {command: frozen.help_of(command) for command in commands}
    return {
        "functions": {
            n: frozen.parameters_of(f) for n, f in public.items() if inspect.isroutine(f)
        },
        "classes": {
            name: {
                "fields": [f.name for f in dataclasses.fields(kind) if f.name[0] != "_"],
                "attributes": [each for each in dir(kind) if each[0] != "_"],
            }
            for name, kind in public.items()
            if dataclasses.is_dataclass(kind)
        },
        "warnings": {
            name: [base.__name__ for base in kind.__mro__]
            for name, kind in public.items()
            if inspect.isclass(kind) and issubclass(kind, Warning)
        },
        "read": frozen.attributes_read("stack.npy"),
        "flags": {command: frozen.flags_in(text) for command, text in helps.items()},
        "switches": {
            command: sorted(set(re.findall(r"--([\w-]+) \{(?:auto,)?true,false\}", text)))
            for command, text in helps.items()
        },
        "contributions": frozen.contributions(),
    }


def store_calls(folder: Path, inputs: dict[str, Any]) -> None:
    arrays, calls = dict(inputs), {}
    for name, call in CALLS.items():
        result = frozen.solve(call, inputs)
        report = result.report.to_dict()
        calls[name] = call | {
            "dtype": result.image.dtype.name,
            "extras": list(result.extras),
            "solver": report["solver"],
            "keys": list(report),
            "parameters": list(report["parameters"]),
            "noise": [list(channel) for channel in report["noise"]],
            "tiles": list(report.get("tiles", ())),
        }
        if call["tolerance"] is not None:
            for key, values in {"image": result.image, **result.extras}.items():
                single = np.complex64 if np.iscomplexobj(values) else np.float32
                arrays[f"{name}.{key}"] = values.astype(single)
        if name in REPLAYED:
            Recipe.of(report).save(folder / f"{name}.recipe.json")
            write(folder / f"{name}.report.json", report)
    np.savez_compressed(folder / "arrays.npz", **arrays)
    write(folder / "calls.json", calls)


def store_command_lines(folder: Path) -> None:
    """With what each of their flags became in the report."""
    lines = {}
    for line in COMMAND_LINES:
        assert frozen.exit_status(*line.split(), "-o", "out.npy", "--overwrite", "--quiet") == 0
        names = [flag[2:].replace("-", "_").removeprefix("no_") for flag in frozen.flags_in(line)]
        used = frozen.read("out.npy.json")["parameters"]
        lines[line] = {name: used[name] for name in names if name != "psf"}
    write(folder / "command_lines.json", lines)


def store_images(folder: Path, movie: Any) -> None:
    """One from each writer: the command line's two, napari's, and `write_ome_zarr`."""
    sizes = {"TimeIncrement": 2.0, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.25}
    tifffile.imwrite(
        "movie.ome.tif", movie, photometric="minisblack", metadata={"axes": "TYX", **sizes}
    )
    for name in ("command.ome.tif", "command.ome.zarr"):
        assert frozen.exit_status("denoise", "movie.ome.tif", *DENOISE.split(), "-o", name) == 0
        shutil.move(name, folder / name)
    result = hv.denoise(movie, strength=0.2, delta=0.05, axes=(1, 2), max_iter=2)
    hv.write_ome_zarr(result, folder / "function.ome.zarr", **PLACE)
    layer = PLACE | {
        "name": "movie denoised",
        "multiscale": False,
        "rgb": False,
        "translate": [0.0, 3.0, -1.0],
        "contrast_limits": [0.0, 0.75],
        "metadata": {"hubertv": result.report.to_dict()},
    }
    commands = {each.id: each for each in frozen.manifest().contributions.commands}
    writer = pkgutil.resolve_name(commands["napari-hubertv.write_ome_tiff"].python_name)
    writer(str(folder / "layer.ome.tif"), result.image, layer)
    write(folder / "layer.json", layer)


def write(path: Path, content: Json) -> None:
    """With a line for each entry."""
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text(f"{{\n{lines}\n}}\n")


def git(*words: str) -> str:
    return subprocess.check_output(["git", *words], cwd=ROOT, text=True).strip()


def main() -> None:
    if not Path(hv.__file__).resolve().is_relative_to(ROOT) or git("status", "--porcelain", "src"):
        sys.exit(f"{hv.__file__} is not the code of this commit. Commit it, or install this one.")
    target = ROOT / "tests" / "release" / git("rev-parse", "--short=7", "HEAD")
    if target.exists():
        sys.exit(f"{target} exists, and a release is frozen only once.")
    inputs = make_inputs()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        (folder := Path(scratch, "release")).mkdir()
        frozen.save_inputs(inputs)
        (folder / "surface.json").write_text(json.dumps(describe_surface(), indent=1) + "\n")
        store_calls(folder, inputs)
        store_command_lines(folder)
        store_images(folder, np.float32(inputs["movie"]))
        shutil.move(folder, target)
    print(f"Wrote {target}.")


if __name__ == "__main__":
    main()
