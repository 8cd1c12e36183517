"""Verdicts along the ladder of radii: against brute force, and on scenes whose answer is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import shapely.affinity
from scipy import stats
from scipy.spatial.distance import cdist

import mlgcp
from mlgcp.analysis.pairs.displacements import tally
from mlgcp.analysis.pairs.evidence import adjusted_over_radii
from mlgcp.analysis.pairs.excess import weighted_median
from mlgcp.analysis.pairs.images import split
from mlgcp.analysis.pairs.tabulation import model_within
from studies.beyond import scenes
from studies.beyond.groups import patients

pytestmark = pytest.mark.filterwarnings("ignore::mlgcp.DataWarning")
SQUARE = (0, 1, 0, 1)
TRUTH = mlgcp.Model([[1], [0.9], [-1], [0]], [0.4] * 4, [0.04], [0.05] * 4, types=list("abcd"))


@pytest.fixture(scope="module")
def analysis():
    return mlgcp.analyse(mlgcp.simulate(TRUTH, SQUARE, 600, seed=1), q=1)


def called(pattern, **options):
    table = mlgcp.scale_table(mlgcp.analyse(pattern, q=0, **options))
    return table[table.verdict != "unclear"]


def test_the_counts_are_those_of_brute_force(analysis):
    pattern, close = analysis.pattern, analysis.pcf.close_by[1]
    xy, n = np.column_stack([pattern.x, pattern.y]), pattern.counts
    for row in mlgcp.scale_table(mlgcp.analyse(pattern, q=0, radii=[0.1, 0.004, 0.02, 0.05])).itertuples():
        r = row.radius
        chance = np.pi * r**2 - 8 * r**3 / 3 + r**4 / 2  # for two points in the unit square
        count = (cdist(xy[pattern.types == row.type_a], xy[pattern.types == row.type_b]) <= r).sum()
        expected = count / (n[row.type_a] * n[row.type_b] * chance)
        assert row.observed == pytest.approx(expected, rel=1e-4 if r < close else 0.025)


def test_the_ladder_doubles_and_includes_the_pair_tables_radius(analysis):
    table = mlgcp.scale_table(analysis)
    assert list(table) == ["type_a", "type_b", "radius", "observed", "baseline", "p_adjusted", "verdict"]
    np.testing.assert_allclose(np.diff(np.log2(table.radius.unique())), 1)
    close = table[table.radius == analysis.pcf.close_by[1]]
    np.testing.assert_allclose(close.observed, mlgcp.pair_table(analysis).observed)
    assert close.verdict.tolist() == ["together", "apart", "unclear", "apart", "unclear", "unclear"]
    assert ((table.p_adjusted <= 0.05) == (table.verdict != "unclear")).all()


@pytest.mark.parametrize("window", [SQUARE, shapely.Polygon([(0, 0), (1, 0), (1, 0.5), (0.3, 1), (0, 1)])])
def test_displacements_are_tallied_as_by_brute_force(window):
    pattern, side = mlgcp.simulate(TRUTH, window, 150, seed=2), np.sqrt(np.pi) * 0.02
    (image,) = split(pattern, mlgcp.fit_intensity(pattern))
    (found,) = tally(image, np.array([0.02]), 0.3, 0.25)
    a, b = (np.column_stack([pattern.x, pattern.y])[pattern.types == label] for label in "ab")
    edges, shape = (np.arange(6) - 2.5) * side, pattern.window.shape
    counts = np.histogram2d(*(b[None] - a[:, None]).reshape(-1, 2).T[::-1], [edges, edges])[0]
    centres = edges[:-1] + side / 2
    overlaps = [[(shape & shapely.affinity.translate(shape, x, y)).area for x in centres] for y in centres]
    expected = np.roll((counts * shape.area / overlaps).ravel(), -12)
    np.testing.assert_allclose(found.squares[:, 1], expected, rtol=0.03)


def test_the_model_within_a_radius_is_the_mean_over_the_disc():
    t = np.linspace(0, 0.3, 20_001)
    expected = np.average(TRUTH.pcf(t).loc["a", "c"], weights=t)
    assert model_within(TRUTH, [0], [2], np.array([0.3])).item() == pytest.approx(expected, rel=1e-4)


def test_the_median_ignores_one_huge_pair():
    assert weighted_median(np.array([1.0, 2, 3, 4, 50]), np.array([1.0, 1, 1, 1, 1000])) == 3
    assert weighted_median(np.array([0.0, 0, 2, 3, 4]), np.array([0.01, 0.01, 5, 5, 5])) == 3


def test_the_false_discovery_rate_holds_over_pairs_however_many_radii():
    random, shares = np.random.default_rng(0), []
    for _ in range(400):
        p_values = random.random((20, 8))
        p_values[:2] = 1e-9  # true at every radius, which must not loosen the rule for the other pairs
        picked = (adjusted_over_radii(p_values, np.ones(8)) <= 0.05).any(axis=1)
        shares.append(picked[2:].sum() / picked.sum())
    assert 0.02 < np.mean(shares) < 0.065


def test_a_radius_without_evidence_gets_no_verdict_though_all_pairs_are_related():
    found = adjusted_over_radii(np.tile([1e-9, 0.3], (500, 1)), np.ones(2))
    assert (found[:, 0] < 0.05).all() and (found[:, 1] >= 0.3).all()


def test_with_one_radius_and_few_signals_the_rule_is_benjamini_and_hochbergs():
    p_values = np.array([0.001, 0.004, 0.6, 0.7, 0.9, 0.95])
    found = adjusted_over_radii(np.column_stack([p_values, np.full(6, np.nan)]), np.ones(2))
    np.testing.assert_allclose(found[:2, 0], [0.006, 0.012])
    assert (found[:, 0] >= stats.false_discovery_control(p_values) - 1e-12).all() and np.isnan(
        found[:, 1]
    ).all()


@pytest.mark.parametrize("ground", ["open", "masked"])
@pytest.mark.parametrize("scene", scenes.RELATED)
def test_each_scene_is_found_at_a_fitting_radius(scene, ground):
    rows, truth = called(scenes.related(scene, ground, np.random.default_rng(5))), scenes.RELATED[scene]
    assert set(rows.type_a + rows.type_b) == {"AB"}
    assert truth.verdict in set(rows.verdict[rows.radius.between(truth.shortest, truth.longest)])
    assert (rows.baseline > 1.1).all() if ground == "masked" else (rows.baseline == 1).all()


@pytest.mark.parametrize("kind", [kind for kind in scenes.NULLS if "images" not in kind])
def test_unrelated_types_are_seldom_called(kind):
    assert sum(len(called(scenes.null(kind, np.random.default_rng((6, k))))) > 0 for k in range(3)) <= 1


def test_a_pair_can_keep_apart_close_by_and_go_together_further_out():
    plot = scenes.Plot(np.random.default_rng(0))
    centres = plot.even(80)
    a, b = (plot.clumps(centres, 15, 12) for _ in range(2))
    rows = called(plot.pattern([a, b[cdist(b, a).min(axis=1) > 3], plot.even(1000), plot.even(1000)]))
    rows = rows[rows.type_a + rows.type_b == "AB"]
    assert rows.radius[rows.verdict == "apart"].max() < 5 < rows.radius[rows.verdict == "together"].min()


def test_one_independent_type_shows_that_the_ground_is_open():
    model = mlgcp.Model([[1]] * 4 + [[0]], [0.1] * 5, [0.02], [0.02] * 5)
    rows = called(mlgcp.simulate(model, SQUARE, 2000))
    assert (rows.baseline == 1).all() and set(rows.verdict) == {"together"}
    assert set(rows.type_a + rows.type_b) == {"12", "13", "14", "23", "24", "34"}


def packed_images(types_of, images):
    plot = scenes.Plot(np.random.default_rng(0), 200)
    frames = [plot.frame(scenes.packed(plot, [plot.even(12_000)], core=4)) for _ in range(images)]
    cells = pd.concat(frames, keys=range(images), names=["image", None]).reset_index()
    types = types_of(cells, plot.random.integers(0, 2, len(cells)))
    return mlgcp.PointPattern(cells.x, cells.y, types, (0, 200, 0, 200), image=cells.image)


def test_a_hard_core_is_no_finding_about_two_types():
    assert called(packed_images(lambda cells, coin: coin, 4), radii=[3, 5, 10]).empty


def test_a_hard_core_does_not_hide_that_most_pairs_keep_apart():
    rows = called(packed_images(lambda cells, coin: coin + 2 * (cells.x > 100), 6))
    assert set((rows.type_a + rows.type_b)[rows.verdict == "apart"]) == {"02", "03", "12", "13"}


def test_the_table_depends_on_neither_order_nor_workers_nor_unit(analysis):
    points = analysis.pattern
    order = np.random.default_rng(0).permutation(len(points))
    other = mlgcp.PointPattern(points.x[order], points.y[order], points.types[order], SQUARE)
    table = mlgcp.scale_table(analysis)
    pd.testing.assert_frame_equal(
        mlgcp.scale_table(mlgcp.analyse(other, q=0, workers=1)), table, check_exact=True
    )
    larger = mlgcp.PointPattern(1000 * points.x, 1000 * points.y, points.types, (0, 1000, 0, 1000))
    table["radius"] *= 1000
    pd.testing.assert_frame_equal(mlgcp.scale_table(mlgcp.analyse(larger, q=0)), table, rtol=1e-3)


def test_a_slanting_strip_has_the_verdicts_of_a_level_one():
    level = mlgcp.simulate(TRUTH, (0, 8, 0, 0.2), 1000, seed=3)
    turned = (level.x + 1j * level.y) * np.exp(0.7j)
    strip = shapely.affinity.rotate(level.window.shape, 0.7, (0, 0), use_radians=True)
    slanting = mlgcp.PointPattern(turned.real, turned.imag, level.types, strip)
    options = {"q": 0, "lags": np.linspace(0.01, 0.15, 8), "radii": [0.03]}
    first, second = (mlgcp.scale_table(mlgcp.analyse(points, **options)) for points in (level, slanting))
    assert first.verdict.tolist() == second.verdict.tolist() and "apart" in set(first.verdict)
    np.testing.assert_allclose(first.observed, second.observed, rtol=0.02)


def test_an_analysis_of_an_earlier_release_gets_the_table(analysis):
    older = replace(analysis, pcf=analysis.pcf.drop_dims("radius"))
    pd.testing.assert_frame_equal(mlgcp.scale_table(older), mlgcp.scale_table(analysis))


def test_groups_are_compared_within_a_radius():
    analysis = mlgcp.analyse(patients("5 and 5 patients", np.random.default_rng(0)), q=0)
    usual, same = mlgcp.compare(analysis), mlgcp.compare(analysis, radius=analysis.pcf.close_by[1])
    pd.testing.assert_frame_equal(same.drop(columns="radius"), usual)
    wider, pattern = mlgcp.compare(analysis, radius=0.2), analysis.pattern
    chance, values = np.pi * 0.2**2 - 8 * 0.2**3 / 3 + 0.2**4 / 2, []
    for image in np.flatnonzero(np.array(pattern.groups) == "A"):
        xy = np.column_stack([pattern.x, pattern.y])
        a, b = (xy[(pattern.image_codes == image) & (pattern.codes == code)] for code in (0, 1))
        values.append((cdist(a, b) <= 0.2).mean() / chance)
    assert wider.mean_A[0] == pytest.approx(np.mean(values), rel=1e-3)
    assert len(mlgcp.plots.groups(analysis, wider).axes) == 6
    with pytest.raises(ValueError, match="for this analysis"):
        mlgcp.plots.groups(analysis, wider.drop(columns="radius"))


@pytest.mark.parametrize(
    ("radii", "message"),
    [
        ([], "empty"),
        ([0], "positive"),
        ([-1], "negative"),
        ([15], "longer than the window"),
        (["a"], "numbers"),
    ],
)
def test_bad_radii_are_named(analysis, radii, message):
    with pytest.raises(ValueError, match=message):
        mlgcp.analyse(analysis.pattern, radii=radii)


def test_the_figures_show_the_table(analysis):
    table = mlgcp.scale_table(analysis)
    rows = table[(table.type_a == "a") & (table.type_b == "c")]
    lines = {
        line.get_label(): line for line in mlgcp.plots.scales(analysis, pairs=[("c", "a")]).axes[0].lines
    }
    apart = rows[rows.verdict == "apart"][["radius", "observed"]]
    np.testing.assert_array_equal(lines["apart"].get_xydata(), apart)
    assert len(apart) and (lines["model"].get_ydata() < 1).all()
    ax = mlgcp.plots.pairs(analysis, radius=apart.radius.iloc[0] * 1.1)
    assert f"{apart.observed.iloc[0]:.2f}" in [text.get_text() for text in ax.texts]
    assert "below the diagonal: counted" in [text.get_text() for text in ax.get_legend().get_texts()]
    with pytest.raises(ValueError, match="give radius="):
        mlgcp.plots.pairs(table)
