"""A run keeps BLAS to one thread, and leaves the caller's setting as it was."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import napari_hubertv as hv
from napari_hubertv.core import blas


def counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if counts() != {2}:
            pytest.skip("This BLAS has no threads to set.")
        yield


def test_the_setting_returns_even_after_an_error(blocks):
    def callback(*_):
        raise RuntimeError(f"saw {min(counts())}")

    with pytest.raises(RuntimeError, match="saw 1"):
        hv.denoise(blocks(16, 16), callback=callback)
    assert counts() == {2}


def test_runs_may_end_in_the_order_that_they_began():
    first, second = blas.one_thread(), blas.one_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert min(counts()) == 1
    second.__exit__(None, None, None)
    assert counts() == {2}
