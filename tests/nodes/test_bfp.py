from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isacnet_model.streams import complex_noise
from isacnet_nodes.modes.catalogue import built_in
from isacnet_nodes.wire import bfp


def block_of(*values):
    return np.resize(np.array(values, np.int16), (1, 24))


def by_the_book(values, width):
    """One block, with Python's own integers and a string of bits."""
    exponent = max(0, max(max(values), -min(values) - 1).bit_length() - (width - 1))
    bits = "".join(format((value >> exponent) % 2**width, f"0{width}b") for value in values)
    return bytes([exponent]) + int(bits, 2).to_bytes(3 * width, "big")


def test_known_answers():
    assert bfp.decompress(bytes.fromhex("00" + "04FC" * 12), 8)[0].tolist() == [[4, -4] * 12]
    packed = bfp.compress(block_of(100, -200), 9)
    assert (packed[0], len(packed)) == (0, 28)
    assert bfp.decompress(packed, 9)[0].tolist() == [[100, -200] * 12]
    assert bfp.compress(block_of(32767, -32767), 9)[0] == 7
    assert bfp.compress(block_of(-256, 3), 9)[0] == 0


@pytest.mark.parametrize("width", range(2, 17))
@settings(max_examples=20)
@given(st.lists(st.integers(-32768, 32767), min_size=48, max_size=48), st.integers(0, 15))
def test_bit_exact_and_within_one_step(width, values, shift):
    blocks = np.array(values, np.int16).reshape(2, 24) >> np.array([[0], [shift]], np.int16)
    packed = bfp.compress(blocks, width)
    assert packed == b"".join(by_the_book(block, width) for block in blocks.tolist())
    decoded, exponent = bfp.decompress(packed, width)
    assert ((blocks - decoded >= 0) & (blocks - decoded < 2 ** exponent[:, None])).all()


@pytest.mark.parametrize("width", [2, 4, 9, 16])
def test_samples_come_back_unbiased_with_the_stated_noise(width):
    samples = complex_noise(np.random.default_rng(0), (12_001,), 1e-11).astype(np.complex64)
    mode, context = built_in(f"slf-bfp{width}"), SimpleNamespace(shape=samples.shape)
    decoded = mode.decode(mode.encode(samples, context), context)
    error, noise_w = decoded.values - samples, decoded.added_noise_w
    assert np.mean(np.abs(error) ** 2) == pytest.approx(noise_w.mean(), rel=0.05)
    assert abs(error.mean()) < 0.03 * np.sqrt(noise_w.mean())
