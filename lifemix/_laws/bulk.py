"""Many values or draws of a law, a block at a time."""

import math
from typing import Any

import numpy as np

from .._numerics.blocks import BLOCK, WIDE_BLOCK, slices
from .._numerics.floats import strictly_above
from .._typing import Array, Random, Real
from .law import Law
from .lookup import lookup
from .scaled import unscaled

_EVEN = np.linspace(0, 1, 256)  # stands for uniforms that are yet to be drawn


def evaluate(law: Law, method: str, x: Array) -> Real:
    """Return ``law.method(x)``, with broadcasting, in little more than its memory."""
    elements, table = law.elements(), lookup(law, method, x, x.size)
    operands: list[Any] = [x, elements, None]
    blocks = np.nditer(
        operands,
        flags=["external_loop", "buffered", "zerosize_ok"],
        op_flags=[["readonly"], ["readonly"], ["writeonly", "allocate"]],
        op_dtypes=[np.float64, np.intp, np.float64],
        casting="unsafe",
        order="C",
        buffersize=WIDE_BLOCK if table else BLOCK,
    )
    with blocks, np.errstate(all="ignore"):
        for points, index, out in blocks:
            part = law.take(index) if elements.ndim else law
            out[...] = (table or getattr(part, method))(points)
        return blocks.operands[2][()]


def draw(
    law: Law,
    rng: Random,
    shape: tuple[int, ...],
    invert: bool = False,
    step: int = BLOCK,
    out: Array | None = None,
) -> Array:
    """Return draws of `shape`, to which the law's parameters broadcast.

    They come from the law's fastest sampler, unless told to `invert`. `out` must be
    contiguous.
    """
    out = np.empty(math.prod(shape)) if out is None else out.reshape(-1)
    index = np.broadcast_to(law.elements(), shape).flat if law.shape else None
    inverts = invert or type(unscaled(law)[0]).sample is Law.sample
    table = lookup(law, "invert_uniforms", _EVEN, out.size) if inverts else None
    with np.errstate(all="ignore"):
        for block in slices(out.size, WIDE_BLOCK if table else step):
            part = law if index is None else law.take(index[block])
            size = (block.stop - block.start,)
            if invert:
                out[block] = (table or part.invert_uniforms)(rng.random(size))
            elif table:
                out[block] = strictly_above(table(rng.random(size)), law.support()[0])
            else:
                out[block] = part.sample(rng, size)
    return out.reshape(shape)
