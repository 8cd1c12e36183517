"""The findings, the tables and the page. The output folder is tested in test_folder.py."""

import base64
import csv
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mlgcp
from mlgcp.analysis.pairs import _against_chance, _usual, close_lags
from mlgcp.report import figures
from mlgcp.report.findings import Findings, joined, rounded
from mlgcp.report.tables import as_text, fragile, write_csv

pytestmark = pytest.mark.filterwarnings("ignore::mlgcp.DataWarning", "ignore::mlgcp.ConvergenceWarning")
LAGS = np.arange(1.0, 50, 2)
AWKWARD = ["<script>alert(1)</script>", "=1+1", r"$\frac{$ & é", "007"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.pieces = [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join("".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.pieces.append(data)


@pytest.fixture(scope="module")
def analysis():
    model = mlgcp.Model([[1.0], [1.0], [-1.0], [0.0]], [0.2] * 4, [8], [4] * 4, types=AWKWARD)
    return mlgcp.analyse(mlgcp.simulate(model, (0, 400, 0, 300), 1500), q=[0, 1], progress=False)


@pytest.fixture(scope="module")
def folder(analysis, tmp_path_factory):
    draws = {"draws": 39, "checkpoint": tmp_path_factory.mktemp("draws"), "progress": False}
    extras = {"intervals": mlgcp.bootstrap(analysis, **draws), "test": mlgcp.envelope_test(analysis, **draws)}
    title, cautions = "<b>mine</b>", "<i>Mind</i> the gap."
    return mlgcp.write_report(
        analysis, tmp_path_factory.mktemp("out"), title=title, cautions=cautions, **extras
    ).parent


@pytest.fixture
def exact(analysis):
    """Makes the analysis that noise-free counts would give of a model, or of `counted` if that is given."""

    def make(alpha, sigma2=0.3, phi=10, counted=None, count=2000, side=1000):
        p = len(alpha)
        labels = [chr(65 + i) if p < 27 else f"t{i}" for i in range(p)]
        model, truth = (
            mlgcp.Model(a, [sigma2] * p, [phi] * np.shape(a)[1], [5] * p, types=labels)
            for a in (alpha, alpha if counted is None else counted)
        )
        x, y = np.random.default_rng(0).uniform(0, side, (2, p * count))
        pattern = mlgcp.PointPattern(x, y, np.repeat(labels, count), (0, side, 0, side), unit="µm")
        pcf = truth.pcf(LAGS).to_dataset().assign_attrs(bandwidth=1.0, unit="µm")
        pcf["count"] = pcf["effective_count"] = "type", np.full(p, count)
        fit = replace(analysis.fit, model=model, lags=LAGS, scale_bounds=(1, 49))
        return replace(analysis, pattern=pattern, intensity=mlgcp.fit_intensity(pattern), pcf=pcf, fit=fit)

    return make


def test_strength_and_range_agree_with_the_closed_form(exact):
    found = Findings(exact([[1.0], [0.8], [-1.0]]))
    row = found.together.iloc[0]
    assert (row.a, row.b, found.close) == ("A", "B", "6 µm")
    assert row.fitted == pytest.approx(np.average(np.exp(0.8 * np.exp(-LAGS[:3] / 10)), weights=LAGS[:3]))
    assert row.expected == pytest.approx(2000**2 * np.pi * 6**2 / 1000**2)
    assert row.half == pytest.approx(1 + 10 * np.log(2), rel=0.025)
    assert row.reach == pytest.approx(10 * np.log(0.8 / np.log(1.1)), rel=0.025)
    text = " ".join(found.summary)
    assert "1 clearly goes together and 2 clearly keep apart" in text
    assert "A and B go together (correlation 0.72): within 6 µm of one, there are 1.7 times" in text
    assert "A and C keep apart most clearly (correlation -0.77)" in text
    assert found.cautions == []
    assert found.factor_rows()[0]["half"] == pytest.approx(10 * np.log(2), rel=0.01)
    assert (found.factor_rows()[0]["more"], found.factor_rows()[0]["fewer"]) == ("A and B", "C")


def test_no_range_is_claimed_beyond_the_lags(exact):
    found = Findings(exact([[0.6], [0.6]], phi=100))
    assert "is still there at 50 µm, the longest distance examined" in found.summary[0]
    assert found.half(found.pairs["half"].iloc[0]) == "over 50 µm"
    assert "takes 35 µm or more to halve" in Findings(exact([[0.6], [0.6]], phi=49)).summary[0]


def test_a_few_clumps_are_not_called_clear(exact):
    found = Findings(exact([[1.0], [1.0]], sigma2=3, count=100, side=100))
    assert "A and B seem to go together" in found.summary[0]
    assert not found.pairs["clear"].any()


def test_a_large_correlation_of_nearly_even_types_is_no_finding(exact):
    found = Findings(exact([[0.1], [0.1]], sigma2=0))
    assert found.pairs["correlation"].iloc[0] == pytest.approx(1)
    assert found.summary[0].startswith("No types were found")
    assert "A and B hardly varies" in found.cautions[0]


def test_counts_that_contradict_the_model_prevail(exact):
    found = Findings(exact([[1.0], [1.0]], counted=[[1.0], [-1.0]]))
    assert found.together.empty
    assert "the model and its correlations miss: A and B keep apart" in found.summary[1]
    assert "go by the counts" in found.cautions[0]


def test_a_shared_background_is_set_aside(exact):
    found = Findings(exact([[1.0, 0.6]] * 3 + [[1.0, -0.6]] * 3))
    assert found.summary[0].startswith("Nearly all types crowd into the same places: 15 of the 15")
    assert "(1) A, B and C\n  (2) D, E and F" in found.summary[1]
    assert [row["group"] for row in found.type_rows()] == [1, 1, 1, 2, 2, 2]
    assert (len(found.leading(1)), len(found.leading(-1))) == (6, 9)
    assert "No pair stands out" in Findings(exact([[1.0]] * 5)).summary[1]


def test_a_type_that_avoids_all_others_is_named(exact):
    summary = Findings(exact([[0.8], [0.8], [-1.0], [0.8], [0.8]])).summary
    assert "One group of types tends to share the same places: A, B, D and E." in summary
    assert "C keeps apart from all 4 other types." in summary


def test_the_usual_level_is_the_least_squares_fit():
    log_g = np.random.default_rng(0).normal(size=(5, 5))
    log_g += log_g.T
    i, j = np.triu_indices(5, 1)
    design = np.eye(5)[i] + np.eye(5)[j]
    np.testing.assert_allclose(np.log(_usual(log_g))[i, j], design @ np.linalg.lstsq(design, log_g[i, j])[0])


@pytest.mark.parametrize(("sigma2", "images"), [(0, 1), (1.5, 1), (1.5, 3)])
def test_unrelated_types_have_standard_scores(analysis, sigma2, images):
    model = mlgcp.Model([], [sigma2] * 20, [], [0.03] * 20)
    frames = [mlgcp.simulate(model, (0, 1, 0, 1), 200 * (m + 1), seed=m).to_frame() for m in range(images)]
    frame = pd.concat([frame.assign(image=m) for m, frame in enumerate(frames)])
    pattern = mlgcp.PointPattern(frame.x, frame.y, frame.type, (0, 1, 0, 1), image=frame.image)
    pcf = mlgcp.cross_pcf(pattern).assign(effective_count=lambda data: data["count"])
    made = replace(analysis, pattern=pattern, pcf=pcf, fit=replace(analysis.fit, lags=pcf.lag.values))
    lags = close_lags(made)
    z = _against_chance(made, lags, pcf.g.sel(lag=lags).values @ (lags / lags.sum()))[1][
        np.triu_indices(20, 1)
    ]
    assert abs(z.mean()) < 0.3
    assert 0.7 < z.std() < 1.25


@pytest.mark.parametrize(
    ("alpha", "phrase"),
    [
        (np.zeros((3, 0)), "No shared factor was found"),
        (np.zeros((3, 1)), "No shared factor was found"),
        ([[1.0], [-1.0]], "A and B keep apart"),
        ([[1.0]] * 50 + [[-1.0]] * 50, "2,450 clearly go together and 2,500 clearly keep apart"),
    ],
    ids=["no factor", "an unused factor", "two types", "a hundred types"],
)
def test_page_at_the_extremes(exact, alpha, phrase, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "draw_figures", lambda found: {})
    page = Page(mlgcp.write_report(exact(alpha), tmp_path))
    assert phrase in page.text
    assert not {"nan", "inf", "None", "nan×", "inf×"} & set(page.text.split())
    assert sum(tag == "tr" for tag, _ in page.tags) < len(alpha) + 40


def test_files_hold_the_results(analysis, folder):
    assert mlgcp.load(folder / "fit.nc") == analysis.fit
    assert mlgcp.load(folder / "pcf.nc").equals(analysis.pcf)
    assert mlgcp.load(folder / "cv.nc").equals(analysis.cv)
    matrix, types = (pd.read_csv(folder / name, index_col=0) for name in ("correlations.csv", "types.csv"))
    assert (
        list(matrix.index) == list(matrix.columns) == list(types.index) == [AWKWARD[0], "'=1+1", *AWKWARD[2:]]
    )
    np.testing.assert_allclose(matrix, analysis.fit.model.correlation(), atol=1e-14)
    assert types["count"].tolist() == analysis.pattern.counts.tolist()
    np.testing.assert_allclose(types["pv_upper"], mlgcp.load(folder / "intervals.nc").pv.sel(limit="upper"))
    sheet = openpyxl.load_workbook(folder / "tables.xlsx")["correlations"]
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(label, "s") for label in AWKWARD]
    assert sheet["C2"].value == pytest.approx(matrix.iloc[0, 1])


def test_page_is_self_contained_and_labels_stay_text(folder):
    page = Page(folder / "report.html")
    assert not {"script", "b", "i", "iframe"} & {tag for tag, _ in page.tags}
    for text in (*AWKWARD, "<b>mine</b>", "<i>Mind</i> the gap.", "95% interval", "envelope test"):
        assert text in page.text
    anchors = {f"#{attributes.get('id')}" for _, attributes in page.tags} | {"data:,"}
    assert {attributes["href"] for _, attributes in page.tags if "href" in attributes} <= anchors
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert len(images) == 7
    for image in images:
        assert len(image["alt"]) > 30
        assert base64.b64decode(image["src"].removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_page_fits_a_phone(folder):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])
        page = browser.new_context(viewport={"width": 360, "height": 700}, offline=True).new_page()
        page.goto((folder / "report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_refuses_results_of_another_kind(analysis, folder, tmp_path):
    with pytest.raises(TypeError, match="result of analyse"):
        mlgcp.write_report(analysis.fit, tmp_path)
    with pytest.raises(ValueError, match="intervals must be the result of bootstrap"):
        mlgcp.write_report(analysis, tmp_path, intervals=mlgcp.load(folder / "test.nc"))
    with pytest.raises(ValueError, match="for this analysis"):
        mlgcp.write_report(analysis, tmp_path, test=mlgcp.load(folder / "test.nc").isel(type_i=[0, 1]))
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("label", ["=A1", "+x", "-2+3", "@SUM(A1)", " =A1", "\t1", "\r1", "＝A1", "'quoted"])
def test_formulas_get_an_apostrophe(label):
    assert as_text(label) == f"'{label}"
    assert fragile([label])


def test_plain_labels_are_written_as_they_are(tmp_path):
    plain = ["oak", "CD8+", "a,b", 'say "x"', "12", "-1", "Érable", "T-reg", "two\nlines"]
    converted = ["007", "1E5", "1-2", "SEPT2", "1.10", "TRUE", "12345678901234567"]
    assert fragile(plain + converted) == converted
    assert as_text("a;=1") == "a;'=1"
    labels = plain + converted
    write_csv(pd.DataFrame(0.5, pd.Index(labels, name="type"), labels), tmp_path / "x.csv")
    table = pd.read_csv(tmp_path / "x.csv", index_col="type")
    assert list(table.index) == list(table.columns) == labels
    assert (tmp_path / "x.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    write_csv(pd.DataFrame({"n": [1]}, pd.Index(["oak"], name="type")), tmp_path / "x.csv")
    assert list(csv.reader((tmp_path / "x.csv").read_text("ascii").splitlines())) == [
        ["type", "n"],
        ["oak", "1"],
    ]


def test_numbers_and_lists_in_words():
    assert [rounded(x) for x in (0.000012345, 0.996, 12.6, 4665, 2.5e6)] == [
        "0.000012",
        "1",
        "13",
        "4,700",
        "2,500,000",
    ]
    assert [joined(labels, 3) for labels in ("a", "abc", "abcd")] == ["a", "a, b and c", "a, b and 2 more"]
