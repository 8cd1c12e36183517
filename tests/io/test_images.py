"""Separate maps are never overlaid silently."""

import warnings

import numpy as np
import pandas as pd
import pytest
import shapely

from mlgcp import DataWarning, read_points

from .following import advice, by_command

pytestmark = pytest.mark.filterwarnings("error::mlgcp.DataWarning")

BOX = (0, 100, 0, 100)
WINDOW = ("--window", *BOX)


def maps(names, *labels, n=60):
    """A map for each tuple of labels, all in one box."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(np.repeat(np.array(labels, dtype=object), n, axis=0), columns=names)
    x, y = rng.uniform(0, 100, (2, len(frame)))
    return frame.assign(x=x, y=y, type=["a", "b"] * (len(frame) // 2))


RESTARTING = [(patient, image) for patient in range(1, 6) for image in (1, 2)]


NAMES = (
    "patient_id",
    "PatientID",
    "slide_ID_numeric",
    "Run_Tissue_name",
    "TMA core",
    "library_id",
    "ROI_name",
)
NAMES += (
    "orig_sample",
    "ImageNb",
    "case_id",
    "Image Location",
    "mouse.no",
    "donor2",
    "samplename",
    "Subject #",
)


@pytest.mark.parametrize("name", NAMES)
def test_columns_are_known_by_their_words(name):
    assert read_points(maps([name], ["A"], ["B"]), window=BOX).images == ("A", "B")


@pytest.mark.parametrize(
    "name", ["score", "profile", "website", "in_tissue", "distance_to_plot", "n_samples"]
)
def test_other_words_name_no_images(name):
    assert read_points(maps([name], [0], [1]), window=BOX).images == ("1",)


def test_image_numbers_that_restart_in_each_patient():
    pattern = read_points(maps(["patient_id", "image_id"], *RESTARTING), window=BOX)
    assert pattern.images == tuple(f"{patient} / {image}" for patient, image in RESTARTING)
    assert pattern.image_codes.tolist() == np.repeat(range(10), 60).tolist()
    assert pattern.reading.columns["image"] == "patient_id / image_id"


def test_one_repeated_image_number_among_many_is_noticed():
    labels = [(k, k) for k in range(30)] + [(30, 0)]
    frame = maps(["patient", "image"], *labels, (30, 31))
    assert len(read_points(frame, window=BOX).images) == 32


def test_a_column_that_adds_nothing_is_not_in_the_names():
    frame = maps(["patient", "sample"], (1, "s1"), (1, "s2"), (2, "s3"))
    assert read_points(frame, window=BOX).images == ("s1", "s2", "s3")


def test_tiles_within_slides_stay_together():
    frame = maps(["slide_ID_numeric"], *([k] for k in range(6)), n=200)
    frame["fov"] = frame.x // 50 + 2 * (frame.y // 50)
    pattern = read_points(frame, window=BOX)
    assert len(pattern.images) == 6
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # a tile does not span the slide
        apart = read_points(frame, window=BOX, **advice(pattern.reading, "image")[0])
    assert len(apart.images) == 24


def test_the_shapes_of_qupath_are_no_regions():
    frame = maps(["Image", "ROI"], ("a", "Polygon"), ("a", "Ellipse"), ("b", "Polygon"))
    assert read_points(frame, window=BOX).images == ("a", "b")


def test_crossed_groups_are_asked_about(tmp_path):
    (frame := maps(["Mouse ID", "section"], *RESTARTING)).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match="10 images that they make together") as error:
        read_points(frame, window=BOX)
    keywords, flags = advice(error.value, "image")
    assert len(read_points(frame, window=BOX, **keywords).images) == 10
    assert len(by_command(tmp_path / "a.csv", *WINDOW, *flags).images) == 10
    assert by_command(tmp_path / "a.csv", *WINDOW, "--image", "none").images == ("1",)


@pytest.mark.parametrize(
    ("frame", "options", "count"),
    [
        (maps(["patient", "image"], *RESTARTING), {"image": "image"}, 10),
        (maps(["region"], ["A"], ["B"]), {}, 2),
        (maps(["plot"], *([k] for k in range(40)), n=6), {}, 40),
    ],
    ids=["named", "vague", "small"],
)
def test_an_overlay_that_may_be_meant_is_cautioned(frame, options, count):
    with pytest.warns(DataWarning, match="lie over one another") as caught:
        read_points(frame, window=BOX, **options)
    assert len(read_points(frame, window=BOX, **advice(caught[0].message, "image")[0]).images) == count


def test_a_row_that_lacks_part_of_its_images_name_is_counted():
    frame = maps(["patient", "image"], *RESTARTING)
    frame.loc[0, "patient"] = None
    with pytest.warns(DataWarning, match="1 row without an image"):
        assert len(read_points(frame, window=BOX).images) == 10


def test_images_of_one_type_each_are_cautioned():
    with pytest.warns(DataWarning, match="No image holds more than one type"):
        read_points(maps(["image"], [1], [2]).assign(type=lambda frame: frame.image), window=BOX)


@pytest.mark.parametrize("shared", [["patient"], ["patient", "image"]])
def test_a_boundary_may_name_all_of_the_columns_or_some(shared):
    frame = maps(["patient", "image"], *RESTARTING)
    keys = frame[shared].drop_duplicates().to_dict("records")
    corners = [
        key | {"x": x, "y": y}
        for key in keys
        for x, y in shapely.box(0, 0, 100 + key["patient"], 100).exterior.coords
    ]
    pattern = read_points(frame, window=pd.DataFrame(corners))
    assert [window.bounds[1] for window in pattern.windows] == [100 + patient for patient, _ in RESTARTING]
