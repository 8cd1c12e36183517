"""Subjects and groups, from a file's columns to the command's results."""

import numpy as np
import pandas as pd
import pytest

import mlgcp
from mlgcp.cli.main import main

SQUARE = (0, 1, 0, 1)


@pytest.fixture
def cells():
    """Eight donors in two arms, each with two fields whose numbers restart."""
    x, y = np.random.default_rng(0).random((2, 3200))
    donor = np.arange(3200) // 400
    return pd.DataFrame(
        {
            "x": x,
            "y": y,
            "type": ["B", "T"] * 1600,
            "who": donor,
            "roi": np.arange(3200) // 200 % 2,
            "arm": donor % 2,
        }
    )


@pytest.mark.parametrize("image", [None, "roi", ["who", "roi"]])
def test_images_are_nested_in_subjects(cells, image):
    pattern = mlgcp.read_points(cells, window=SQUARE, image=image, subject="who", group="arm")
    assert len(pattern.images) == 16 and not pattern.reading.cautions
    for role, column in (("subject", "who"), ("group", "arm")):
        assert pattern.to_frame()[role].astype(int).tolist() == cells[column].tolist()


def test_a_subjects_conditions_are_separate_images(cells):
    pattern = mlgcp.read_points(
        cells.rename(columns={"roi": "when"}), window=SQUARE, subject="who", group="when"
    )
    assert pattern.images[:2] == ("0 / 0", "0 / 1") and pattern.subjects[:3] == ("0", "0", "1")


def test_rows_without_a_group_are_counted(cells):
    cells["arm"] = cells["arm"].where(cells["who"] > 0)
    with pytest.warns(mlgcp.DataWarning, match="400 rows without a group"):
        assert len(mlgcp.read_points(cells, window=SQUARE, subject="who", group="arm").images) == 14


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "age"}, "age"),
        ({"group": "type", "type": "type"}, "type and group both"),
        ({"subject": "who", "image": False}, "belongs to an image"),
    ],
)
def test_a_wrong_column_is_named(cells, options, message):
    with pytest.raises(ValueError, match=message):
        mlgcp.read_points(cells, window=SQUARE, **options)


def test_the_command_compares_groups_or_refuses_at_once(cells, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mlgcp.report.page.draw_figures", lambda *_: {})
    cells.to_csv("cells.csv", index=False)
    command = [
        "analyse",
        "cells.csv",
        "--window",
        "0",
        "1",
        "0",
        "1",
        "--subject",
        "who",
        "--group",
        "arm",
        "--relative",
        "--out",
        "out",
    ]
    assert main([*command, "--where", "who=0", "--where", "who=1"]) == 1
    assert "too few subjects" in capsys.readouterr().err and not (tmp_path / "out").exists()
    assert main(command) == 0
    assert pd.read_csv("out/groups.csv")[["subjects_0", "subjects_1"]].values.tolist() == [[4, 4]]
    assert len(pd.read_csv("out/images.csv")) == 16 and mlgcp.load("out/fit.nc").settings["relative"] == 1
