"""Anand's experiment: twofold SENSE with 4 coils and more noise than signal."""

from itertools import product

import numpy as np
from common import row, table
from support.mri import anand_scan

import napari_hubertv as hv

if __name__ == "__main__":
    truth, maps, kspace = anand_scan()
    direct = hv.reconstruct_mri(kspace, maps=maps, solver="unfold", strength=0).image
    unit = np.linalg.norm(direct - truth)
    print(f"The direct inverse's RMS error is {unit / np.sqrt(truth.size):.2f}; the signal is 1.")

    table(
        "Error relative to the direct inverse's",
        *(
            "kernel",
            "penalty",
            "10",
            "15",
            "100 iterations",
            "pixels mislabelled",
            "seconds",
        ),
    )
    for kernel, penalty in product(("wide", "four_point"), ("quadratic", "tv")):
        errors = []
        options = {"maps": maps, "kernel": kernel, "penalty": f"bilateral_{penalty}", "tol": 0}
        priors = {"object_mask": "auto", "tissues": [0, 1, 1j]}
        short = hv.reconstruct_mri(kspace, **options, **priors, max_iter=15)
        long = hv.reconstruct_mri(
            kspace,
            **options,
            **priors,
            callback=lambda progress, e=errors: e.append(np.linalg.norm(progress.image - truth)),
        )
        figures = (errors[9], np.linalg.norm(short.image - truth), errors[-1])
        wrong = np.mean(np.take(priors["tissues"], long.extras["labels"]) != truth)
        row(
            *(kernel, penalty, *(f"{error / unit:.3f}" for error in figures)),
            *(f"{wrong:.1%}", f"{long.report.seconds:.1f}"),
        )
