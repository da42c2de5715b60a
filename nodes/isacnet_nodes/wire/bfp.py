"""O-RAN block floating point, bit for bit.

A block is 24 int16 values, I and Q of 12 samples. It is sent as one exponent byte and 24
two's-complement mantissas of W bits, most significant bit first.
"""

import numpy as np

from isacnet_model.arrays import Ints

BLOCK_VALUES = 24


def block_bytes(width: int) -> int:
    return 3 * width + 1


def compress(blocks: Ints, width: int) -> bytes:
    """int16 blocks (B, 24) to B * (3 W + 1) bytes."""
    magnitude = np.maximum(blocks.max(1), ~blocks.min(1))  # ~x is -x - 1
    exponent = np.maximum(np.frexp(magnitude.astype(float))[1] - (width - 1), 0)
    mantissas = (blocks >> exponent[:, None]).astype(">i2", order="C")
    bits = np.unpackbits(mantissas.view(np.uint8)).reshape(len(blocks), BLOCK_VALUES, 16)
    packed = np.empty((len(blocks), block_bytes(width)), np.uint8)
    packed[:, 0] = exponent
    packed[:, 1:] = np.packbits(bits[..., 16 - width :].reshape(len(blocks), -1), axis=1)
    return packed.tobytes()


def decompress(data: bytes, width: int) -> tuple[Ints, Ints]:
    """Bytes to the values (B, 24), which the shift has floored, and the exponents (B,)."""
    packed = np.frombuffer(data, np.uint8).reshape(-1, block_bytes(width))
    exponent = (packed[:, 0] & 0x0F).astype(np.int32)  # the upper four bits are reserved
    bits = np.zeros((len(packed), BLOCK_VALUES, 16), np.uint8)
    bits[..., :width] = np.unpackbits(packed[:, 1:], axis=1).reshape(-1, BLOCK_VALUES, width)
    left_aligned = np.packbits(bits).view(">i2").reshape(-1, BLOCK_VALUES).astype(np.int32)
    return (left_aligned >> (16 - width)) << exponent[:, None], exponent
