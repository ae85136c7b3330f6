"""The demo without a display."""

import os
import re
import subprocess
import sys

import imageio.v3 as imageio
import numpy as np
import pytest
import tifffile


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.slow
def test_demo_without_a_display_writes_files_and_spares_old_ones(tmp_path):
    earlier = tmp_path / "demo-output" / "denoised.tif"
    earlier.parent.mkdir()
    earlier.write_text("mine")
    environment = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    command = [sys.executable, "-m", "napari_hubertv.datasets.demo"]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    volume, picture = re.findall(r": +(/.*)", printed)
    before, after = np.hsplit(imageio.imread(picture).astype(float), 2)
    assert np.abs(np.diff(after)).mean() < np.abs(np.diff(before)).mean() / 2.5
    assert tifffile.imread(volume).shape == (32, 192, 192)
    assert earlier.read_text() == "mine"
