"""The public functions. Each runs its task lazily, all at once, or by tiles."""

import functools
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .core import Array, Context, Result, Task
from .core.sources import is_lazy, unwrapped
from .core.task import Signature
from .core.warnings import DataWarning, warn
from .optics.models import optical_psf
from .optics.settings import NAMES, Optics, sampling_warnings
from .tasks import registry
from .tiling.dispatch import fits_in_memory, tiled_into_memory
from .tiling.tiled_run import TiledRun

if TYPE_CHECKING:
    from .io.images.model import Image


def public(task: Task[Signature]) -> Callable[Signature, Result]:
    """With the docstring of the task's function, and its signature less the context."""

    @functools.wraps(task.function, assigned=("__name__", "__qualname__", "__doc__"))
    def function(*given: Any, **named: Any) -> Result:
        data, arguments = task.bind(*given, **named)
        if task.tiling and is_lazy(unwrapped(data)):
            result: Result = TiledRun(task, data, arguments).lazy()
        elif fits_in_memory(task, data, arguments):
            result = task.run(data, arguments, Context())
        else:
            result = tiled_into_memory(task, data, arguments)
        warn(result.report)
        return result

    function.__signature__ = task.signature  # type: ignore[attr-defined]
    return function


denoise = public(registry.DENOISE)
smooth = public(registry.SMOOTH)
deconvolve = public(registry.DECONVOLVE)
reconstruct_ct = public(registry.CT)
reconstruct_mri = public(registry.MRI)
reconstruct_dynamic = public(registry.DYNAMIC)


def make_psf(
    shape: Sequence[int],
    spacing: Sequence[float],
    *,
    model: str = "widefield",
    numerical_aperture: float,
    wavelength: float | None = None,
    immersion_index: float,
    specimen_index: float | None = None,
    depth: float = 0.0,
    excitation_wavelength: float | None = None,
    pinhole: float | None = None,
    pinhole_spacing: float = 5.0,
    sheet_thickness: float | None = None,
    z_axis: int | None = None,
) -> Array:
    """Compute a microscope's point spread function, on an image's voxels. Lengths are in µm.

    It reaches as far as light from one voxel of the image can reach another, so a widefield PSF is
    about twice as deep as its stack. `deconvolve` also takes these keywords, as a dict for its PSF.

    Parameters
    ----------
    shape, spacing : sequence
        The image's lengths and voxel size, along (z, y, x) or (y, x). Planes run from the cover
        slip into the specimen; a negative step along z says that they run the other way.
    model : {"widefield", "confocal", "spinning_disk", "two_photon", "light_sheet"}
        The kind of microscope. All are built on Gibson and Lanni's scalar model.
    numerical_aperture : float
        As written on the objective.
    wavelength : float
        Of the emitted light, such as 0.52. A two-photon PSF does not need it.
    immersion_index : float
        The refractive index of the objective's medium: air 1, water 1.333, oil 1.515.
    specimen_index : float
        That of the mounting medium. It is needed only with a ``depth``.
    depth : float
        How far the specimen is from the cover slip.
    excitation_wavelength : float
        Of the laser, for confocal, spinning-disk and two-photon microscopes.
    pinhole : float
        Its diameter in Airy units, for confocal and spinning-disk microscopes.
    pinhole_spacing : float
        The distance between a spinning disk's holes, in their diameters. Yokogawa's disks have 5.
    sheet_thickness : float
        A light sheet's full width at half maximum.
    z_axis : int
        Which entry of ``shape`` and ``spacing`` is z, if not the first of three: 0 for an xz scan.

    Returns
    -------
    array
        Of float32 and of odd lengths, with its focus in the middle. It sums to 1.

    Examples
    --------
    >>> import napari_hubertv as hv
    >>> optics = dict(numerical_aperture=1.4, wavelength=0.52, immersion_index=1.515)
    >>> hv.make_psf((10, 32, 32), (0.25, 0.1, 0.1), **optics).shape
    (19, 63, 63)
    """
    given = locals()
    optics = Optics.of({name: given[name] for name in NAMES})
    psf = optical_psf(shape, spacing, optics, z_axis)
    z_axis = None if z_axis is None else z_axis % len(shape)
    for text in optics.conversion_warnings() + sampling_warnings([optics], list(spacing), z_axis):
        warnings.warn(text, DataWarning, stacklevel=2)
    return psf


def read(path: str | os.PathLike[str], *, scene: int | None = None, lazy: bool = False) -> "Image":
    """Read an image or a scan, with what its file says of it.

    Parameters
    ----------
    path : path
        TIFF, OME-Zarr, ND2, CZI, LIF, MRC, PNG, .npy, a folder of planes, or a CT or MRI scan.
    scene : int, optional
        Which of the file's images, from 0: a series, a stage position, a well's field or a scan.
    lazy : bool
        Whether to give a dask array, which reads only what is asked of it.

    Returns
    -------
    Image
        Its ``data`` is the array, and its ``metadata`` has the axes, voxel size and channels.
        Its ``arguments`` pass those on to a task, as in ``denoise(image.data, **image.arguments)``.
    """
    from .io.public import read_any

    image = read_any(path, scene, lazy)
    for text in image.metadata.warnings:
        warnings.warn(text, DataWarning, stacklevel=2)
    return image


def write_ome_zarr(
    result: Result,
    path: str | os.PathLike[str],
    *,
    scale: Sequence[float] | None = None,
    units: Sequence[str] | str = "pixel",
    axis_labels: Sequence[str] | None = None,
    overwrite: bool = False,
    dtype: Any = None,
    like: "Image | None" = None,
) -> Result:
    """Save a result as a multiscale OME-Zarr image, with its report. A lazy one is solved now.

    The tiles run on the active `distributed.Client`, if there is one. Until all are done, the
    output is named ``path`` + ".partial"; the same call then resumes it.

    Parameters
    ----------
    result : Result
        With a real image of two to five axes. They are stored in the order t, c, z, y, x.
    path : path
        By convention it ends in ".ome.zarr".
    scale : sequence of float, optional
        The step along each axis. By default, the ``spacing`` that the task was given.
    units : str or sequence of str
        Of ``scale``, such as "µm". A single one is for the axes of space.
    axis_labels : sequence of str, optional
        Such as "tzyx". By default they follow the task's ``axes`` and ``channel_axis``.
    overwrite : bool
        Whether to replace a Zarr store at ``path``, or an unfinished one from other settings.
    dtype : type, optional
        Such as "uint16". Values are rounded, and a warning counts those that are clipped.
    like : Image, optional
        The source, as `read` gave it. Its axes, voxel size, position and channels are then kept.

    Returns
    -------
    Result
        Its ``image`` is a dask array that reads the stored one, and its ``report`` is complete.
    """
    from .io.images.casting import output_type
    from .io.images.model import ImageMetadata  # pint and dask are slow to import.
    from .tiling.store import store

    used, metadata = result.report.parameters, ImageMetadata.plain(result.image.shape)
    every = range(len(metadata.shape))
    space = used.get("axes") or every[-3:]
    others = ["" if axis in space else "t" for axis in every]
    metadata.axis_labels = ["c" if a == used.get("channel_axis") else others[a] for a in every]
    for axis, step in zip(reversed(space), reversed(used.get("spacing", ())), strict=False):
        metadata.scale[axis] = step
    if like is not None:
        if like.metadata.shape != metadata.shape:
            raise ValueError(f"like has the shape {like.metadata.shape}. Give the result's source.")
        metadata = replace(like.metadata, contrast_limits=None)
        units = metadata.units if units == "pixel" else units
    if axis_labels is not None:
        metadata.axis_labels = list(axis_labels)
    if scale is not None:
        metadata.scale = [float(step) for step in scale]
    if isinstance(units, str) and len(metadata.axis_labels) == len(every):
        units = [units if role == "space" else "pixel" for role in metadata.roles]
    metadata.units = list(units)
    if {len(metadata.axis_labels), len(metadata.scale), len(metadata.units)} != {len(every)}:
        raise ValueError(f"The image has {len(every)} axes. Give each a scale, unit and label.")
    dtype = output_type(dtype, like and like.data.dtype)
    stored, report = store(result, path, metadata, overwrite, dtype=dtype)
    warn(report, earlier=result.report)
    return Result(stored[0], report, result.extras)
