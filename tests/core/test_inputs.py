import numpy as np
import pytest

import napari_hubertv as hv

TASKS = pytest.mark.parametrize("task", ["smooth", "denoise"])
IMAGE = np.arange(24.0).reshape(4, 6)


@TASKS
@pytest.mark.parametrize(
    ("image", "message"),
    [
        ([1, np.nan, np.nan], "2 NaN value"),
        ([1, np.inf, np.nan], "1 NaN and 1 infinite"),
        ([1, -np.inf], "1 infinite"),
        (np.empty((0, 4)), r"empty.*\(0, 4\)"),
        (3.0, "single number"),
        ([1j, 2], "complex"),
        (["a", "b"], "not numbers"),
        (np.ma.masked_equal([1, 2], 2), "masked"),
    ],
)
def test_bad_images(task, image, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(hv, task)(image)


@TASKS
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strength": -1}, "strength must be finite and not negative"),
        ({"strength": "strong"}, "strength is 'strong'"),
        ({"strength": np.ones(6)}, r"strength has shape \(6,\)"),
        ({"delta": np.nan}, "delta must be finite"),
        ({"delta": None}, "delta is None"),
        ({"weights": np.ones((3, 3))}, r"weights has shape \(3, 3\).*\(4, 6\)"),
        ({"weights": IMAGE}, "weights must be finite and positive"),
    ],
)
def test_bad_shared_parameters(task, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(hv, task)(IMAGE, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "l2"}, "penalty is 'l2'.*'huber'"),
        ({"solver": "fast"}, "solver is 'fast'"),
        ({"noise": "salt"}, "noise is 'salt'"),
        ({"penalty": "tv", "solver": "admm"}, "Use solver='auto'"),
        ({"axes": (0, 2)}, "axes is 2, but the array has 2 axes"),
        ({"axes": (0, -2)}, "different axes"),
        ({"axes": ()}, "one to three"),
        ({"axes": (0, 1), "channel_axis": 0}, "both channel_axis and in axes"),
        ({"channel_axis": 1.5}, "channel_axis is 1.5"),
        ({"spacing": (1, 1, 1)}, "each of the 2 axes"),
        ({"spacing": (1, 0)}, "positive and finite"),
        ({"bounds": (1, 0)}, "lower ≤ upper"),
        ({"bounds": 0}, r"\(0, None\)"),
        ({"tol": -1}, "tol is -1"),
        ({"max_iter": 0}, "max_iter is 0"),
        ({"callback": 3}, "callback is 3"),
    ],
)
def test_bad_denoise_parameters(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hv.denoise(IMAGE, **options)


def test_bad_smoothing_axis():
    with pytest.raises(ValueError, match="axis is 2, but the array has 2 axes"):
        hv.smooth(IMAGE, axis=2)


def test_bad_thread_count(monkeypatch):
    monkeypatch.setenv("HUBERTV_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="HUBERTV_NUM_THREADS is 'many'"):
        hv.denoise(IMAGE)


@TASKS
@pytest.mark.parametrize("dtype", ["?", "u1", "i2", ">u2", "i8", "f2", "f4", ">f4", "f8", ">f8"])
@pytest.mark.filterwarnings("ignore:Noise remains:napari_hubertv.DataWarning")
def test_types_and_layouts_give_the_same_image(blocks, task, dtype):
    clean = (40 * blocks(20, 30) + 20).clip(0).round().astype(dtype).astype(float)
    awkward = np.asfortranarray(clean.repeat(2, axis=0).astype(dtype))[::2]
    awkward.flags.writeable = False
    result, expected = (getattr(hv, task)(image).image for image in (awkward, clean))
    assert result.dtype == (np.float64 if "f8" in dtype else np.float32)
    np.testing.assert_allclose(result, expected, atol=1e-4)


@TASKS
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("strength", [0, 0.3])
def test_input_is_neither_written_to_nor_shared(blocks, task, dtype, strength):
    image, weights = blocks(20, 30).astype(dtype), np.ones((20, 30), dtype)
    before = image.copy()
    result = getattr(hv, task)(image, strength=strength, weights=weights)
    np.testing.assert_array_equal(image, before)
    assert not np.shares_memory(result.image, image)
    assert image.flags.writeable
    assert weights.flags.writeable
