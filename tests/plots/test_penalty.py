import numpy as np
import pytest

import mlgcp


def test_loadings_mark_exact_zeros_and_keep_labels_as_text():
    model = mlgcp.Model([[1, 0], [-2, 1e-9]], [1, 1], [1, 1], [1, 1], types=["$a^$", "b"])
    ax = mlgcp.plots.loadings(model)
    ax.figure.canvas.draw()
    assert ax.images[0].get_array().mask.tolist() == [[False, False], [True, False]]
    assert ax.images[0].get_clim() == (-2, 2)
    with pytest.raises(ValueError, match="no common factors"):
        mlgcp.plots.loadings(mlgcp.Model([], [1, 1], [], [1, 1]))


def test_a_path_shows_row_lengths_and_counts():
    fits = mlgcp.fit_path(mlgcp.example_pcf(), 2, [0, 1e3], xi=0, penalty="group")
    lengths, counts = mlgcp.plots.path(fits).axes
    np.testing.assert_allclose(lengths.lines[3].get_ydata(), [np.hypot(*fits[0].model.alpha[3]), 0])
    assert [list(line.get_ydata()) for line in counts.lines] == [[9, 0], [9, 1], [2, 0]]
