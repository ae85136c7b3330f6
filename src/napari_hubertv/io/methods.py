"""A paragraph for a paper's methods, from a result's report and those before it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..penalties.registry import PENALTIES

REFERENCES = {
    "Xu et al. 2018": "J. Xu, F. Noo and B. M. W. Tsui, IEEE Trans. Med. Imaging 37, 162 (2018)",
    "Hu et al. 2013": "Y. Hu, S. Ramani and M. Jacob, Proc. IEEE ISBI, 326 (2013)",
    "Hu 2013": "Y. Hu, thesis, University of Rochester (2013)",
    "Ghael et al. 1997": "S. P. Ghael, A. M. Sayeed and R. G. Baraniuk, Proc. SPIE 3169 (1997)",
    "Lebrun et al. 2013": "M. Lebrun, A. Buades and J.-M. Morel, SIAM J. Imaging Sci. 6(3) (2013)",
    "Arias and Morel 2018": "P. Arias and J.-M. Morel, J. Math. Imaging Vis. 60 (2018)",
    "Richardson 1972": "W. H. Richardson, J. Opt. Soc. Am. 62, 55 (1972)",
    "Lucy 1974": "L. B. Lucy, Astron. J. 79, 745 (1974)",
    "Gibson and Lanni 1992": "S. F. Gibson and F. Lanni, J. Opt. Soc. Am. A 9, 154 (1992)",
    "Anand 2007": "C. K. Anand, AdvOL-Report 2007/1, McMaster University (2007)",
    "Kudo et al.": "H. Kudo, F. Yamazaki, T. Nemoto and K. Takaki, A very fast iterative algorithm "
    "for TV-regularized image reconstruction with applications to low-dose and few-view CT",
}
DONE = {
    "denoise": "denoised",
    "smooth": "smoothed along one axis",
    "deconvolve": "deconvolved",
    "reconstruct_ct": "reconstructed from projections",
    "reconstruct_mri": "reconstructed from k-space",
    "reconstruct_dynamic": "restored as a series of low rank",
}
OPTICS = {
    "numerical_aperture": "NA {}",
    "immersion_index": "immersion index {}",
    "wavelength": "emission at {} µm",
    "excitation_wavelength": "excitation at {} µm",
    "pinhole": "a pinhole of {} Airy units",
    "sheet_thickness": "a sheet of {} µm",
    "depth": "a depth of {} µm",
    "specimen_index": "mounting index {}",
}
VERDICTS = {
    "ok": "no loss of signal",
    "signal_lost": "that signal was lost",
    "noise_remains": "that noise remains",
}


def methods_paragraph(report: dict[str, Any]) -> str:
    steps = [*report.get("history", ()), report]
    text = " ".join(s for index, step in enumerate(steps) for s in _sentences(step, bool(index)))
    cited = [full for short, full in REFERENCES.items() if short in text]
    return text + f"\n\nReferences: {'; '.join(cited)}." * bool(cited)


def _sentences(report: dict[str, Any], is_later: bool) -> Iterator[str]:
    task, used = report["task"], report["parameters"]
    subject = "They were then" if is_later else "Images were"
    version = report["package_version"]
    yield f"{subject} {DONE.get(task, task)} with napari-hubertv {version}, {_method(report)}."
    if region := report.get("region"):
        size = " × ".join(str(stop - start) for start, stop in region)
        yield f"This was done in a region of {size} samples, with values from the whole image."
    if used.get("psf"):
        yield _optics(used["psf"], used["spacing"])
    elif task == "deconvolve":
        yield "The point spread function was given as an image."
    if used.get("remove_hot_pixels"):
        yield "Hot pixels were first replaced by the median of their neighbours."
    if used.get("remove_stripes"):
        yield "The offsets of rows or columns were first removed."
    if used.get("refine"):
        filters = "across frames (Arias and Morel 2018)"
        if used.get("time_axis") is None:
            filters = (
                "by Wiener and non-local Bayes filters (Ghael et al. 1997; Lebrun et al. 2013)"
            )
        then = ", and deconvolved by Richardson-Lucy steps (Richardson 1972; Lucy 1974)"
        filters += then * (task == "deconvolve")
        yield f"With the penalised result as a guide, the data were denoised {filters}."
    if not report["converged"]:
        yield f"The iteration was stopped after {report['iterations']} steps, short of convergence."
    if checks := report.get("check"):
        found = " or ".join(dict.fromkeys(VERDICTS[each["verdict"]] for each in checks))
        yield f"A check of the result against the data found {found}."


def _method(report: dict[str, Any]) -> str:
    task, used, solver = report["task"], report["parameters"], report["solver"]
    direct = {
        "fbp": "filtered back projection",
        "rss": "the root sum of squares",
        "unfold": "SENSE",
    }
    if solver in direct:
        return f"by {direct[solver]}"
    name = used.get("penalty") or ("huber" if task == "smooth" else None)
    penalty = (
        f"the {PENALTIES[str(name)].title.partition(' (')[0]} penalty"
        if name in PENALTIES
        else "its default penalties"
    )
    paper = "Hu et al. 2013" if task == "deconvolve" or "hdtv" in str(name) else "Xu et al. 2018"
    by_task = {
        "reconstruct_ct": "Kudo et al.",
        "reconstruct_mri": "Hu 2013",
        "reconstruct_dynamic": "Hu 2013",
    }
    paper = "Anand 2007" if solver == "anand" else by_task.get(task, paper)
    names = {
        "strength": "strength",
        "delta": "edge threshold",
        "time_strength": "strength in time",
        "rank_strength": "rank strength",
        "background": "background",
    }
    values = [
        f"{words} {_listed(used[key])}"
        for key, words in names.items()
        if isinstance(used.get(key), int | float | list)
    ]
    return f"using {penalty} ({'; '.join([paper, *values])})"


def _optics(channels: list[dict[str, Any]], spacing: list[float]) -> str:
    first, voxel = channels[0], " × ".join(f"{step:.3g}" for step in spacing)
    values = (
        words.format(_listed([each.get(key, 0) for each in channels]))
        for key, words in OPTICS.items()
        if key in first
    )
    return (
        f"The point spread function was computed for a {first['model'].replace('_', '-')} "
        f"microscope (Gibson and Lanni 1992) with {', '.join(values)}, "
        f"and voxels of {voxel} µm."
    )


def _listed(values: Any) -> str:
    """One for all channels, or one for each."""
    texts = [f"{each:.4g}" for each in np.ravel(values)]
    return texts[0] if len(set(texts)) == 1 else " / ".join(texts)
