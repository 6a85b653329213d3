"""`lanes.vmap` against `jax.vmap`."""

import jax
import numpy as np
import pytest

from jcodesign.runtime import lanes


@pytest.mark.parametrize("on_cpu", [True, False])
def test_lanes_give_what_vmap_gives(on_cpu):
    table = np.arange(12.0).reshape(4, 3)

    def function(pair):
        matrix, count = pair
        picked = jax.numpy.asarray(table)[count % 4] + matrix[np.array([2, 0])].T.sum(1)
        _, sums = jax.lax.scan(lambda total, row: (total + row * picked,) * 2, picked, matrix)
        halved = jax.lax.while_loop(
            lambda s: s[0] > 0, lambda s: (s[0] - 1, s[1] / 2), (count, sums)
        )
        slope = jax.grad(lambda m: jax.numpy.sum(jax.numpy.sort(m.ravel())[:2] ** 2))(matrix)
        some, none = (jax.lax.cond(count > n, lambda: -matrix, lambda: sums) for n in (2, 9))
        rows = [jax.lax.dynamic_slice_in_dim(matrix, at, 2) for at in (np.int32(1), count % 2)]
        apart = jax.lax.map(lambda x: x * jax.lax.optimization_barrier(picked), np.arange(70.0))
        back = jax.lax.scan(lambda a, x: (a / 2 + x, (a, x)), picked, matrix, reverse=True)
        return halved[1].reshape(-1), slope, table.sum(), some, none, rows, apart, back

    batch = (np.float32(np.random.default_rng(7).normal(size=(5, 3, 3))), np.arange(5))
    ours, theirs = (jax.jit(f)(batch) for f in (lanes.vmap(function, on_cpu), jax.vmap(function)))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-6), ours, theirs)
