"""Many values or draws of a law, from a table or a block at a time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics.blocks import BLOCK, slices
from .._numerics.floats import quietly
from .._typing import Array, Random, Real
from .law import Law
from .lookup import Lookup, lookup, pays

_READ_AT_ONCE = 2**17  # points; with their uniforms, they stay in the cache


def evaluate(
    law: Law, method: str, x: Array, overwrite: bool = False, total: int = 0
) -> Real:
    """Return ``law.method(x)``, with broadcasting, in little more than its memory.

    It may `overwrite` an `x` that is a contiguous float array of the result's shape.
    If `x` is part of a larger job, the job's `total` decides whether a table pays.
    """
    table = lookup(law, method, max(x.size, total))
    if table is None:
        return _compute(law, method, x, x if overwrite else None)
    out, flat = x if overwrite else np.empty(x.shape), x.reshape(-1)
    _read(
        law,
        method,
        table,
        lambda block, _: np.require(flat[block], float, ["C", "A"]),
        out,
    )
    return out


@quietly
def _compute(law: Law, method: str, x: Array, out: Array | None = None) -> Real:
    elements = law.elements()
    operands: list[Any] = [x, elements, out]
    blocks = np.nditer(
        operands,
        flags=["external_loop", "buffered", "zerosize_ok"],
        op_flags=[["readonly"], ["readonly"], ["writeonly", "allocate"]],
        op_dtypes=[np.float64, np.intp, np.float64],
        casting="unsafe",
        order="C",
        buffersize=BLOCK,
    )
    with blocks:
        for points, index, values in blocks:
            part = law.take(index) if elements.ndim else law
            values[...] = getattr(part, method)(points)
        return blocks.operands[2][()]


@quietly
def _read(
    law: Law,
    method: str,
    table: Lookup,
    points: Callable[[slice, Array], Array],
    out: Array,
) -> None:
    """Fill `out` from a table, at ``points(block, scratch)``, and compute what it misses."""
    flat, missed, waiting = out.reshape(-1), [], 0
    for block in slices(len(flat), _READ_AT_ONCE):
        missed.append(table.read(points(block, flat[block]), flat[block]) + block.start)
        waiting += len(missed[-1])
        # A call of the law has a fixed cost, so the few that are missed wait for company.
        if waiting > BLOCK or (waiting and block.stop == len(flat)):
            holes, missed, waiting = np.concatenate(missed), [], 0
            flat[holes] = np.maximum(
                _compute(law, method, flat[holes]), table.layout.least
            )


@quietly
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
    if pays(law, out.size) and (invert or law.samples_by_inversion()):
        # Adding loc can round a draw onto the threshold, where a density is 0 or inf.
        least = -np.inf if invert else float(np.nextafter(law.support()[0], np.inf))
        if table := lookup(law, "invert_uniforms", out.size, least):
            _read(
                law, "invert_uniforms", table, lambda _, part: _uniforms(rng, part), out
            )
            return out.reshape(shape)
    index = np.broadcast_to(law.elements(), shape).flat if law.shape else None
    for block in slices(out.size, step):
        part = law if index is None else law.take(index[block])
        size = (block.stop - block.start,)
        out[block] = (
            part.invert_uniforms(rng.random(size)) if invert else part.sample(rng, size)
        )
    return out.reshape(shape)


def _uniforms(rng: Random, scratch: Array) -> Array:
    if isinstance(rng, np.random.Generator):
        return rng.random(out=scratch)
    return rng.random(len(scratch))
