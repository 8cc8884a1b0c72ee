import numpy as np
import pytest

from ti_betasurf.rendering.tree import build_tree


@pytest.mark.parametrize("count", [0, 1, 8, 9, 63, 64, 65, 512, 513, 5000])
def test_every_surfel_has_one_slot_and_the_leaves_fit_the_tree(count):
    tree = build_tree(np.random.default_rng(count).normal(size=(3, count)))
    assert sorted(tree.order) == list(range(count))
    assert count <= 8 * tree.leaf_count <= 8 * (7 * tree.first_leaf + 1)


def test_a_leaf_holds_neighbours():
    points = np.random.default_rng(0).uniform(size=(3, 4000))
    leaves = points[:, build_tree(points).order].reshape(3, -1, 8)
    assert np.ptp(leaves, axis=2).max(axis=0).mean() < 0.15
