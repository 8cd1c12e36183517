"""Figures with sliders, in a browser with no network."""

import re

import matplotlib.pyplot as plt
import pytest

from studies import ROOT, course

BUILT = ROOT / "book" / "_build" / "html" / "notebooks"
needs_the_book = pytest.mark.skipif(not BUILT.exists(), reason="needs the built book: run `make` first")


def lines(start=(2, "<b>")):
    fig, ax = plt.subplots(figsize=(2, 1))
    ax.set_ylim(0, 4)
    settings = {"height": [1, 2, 3], 'a "word"': ["<b>", "it's"]}
    return course.sliders(fig, lambda y, word: ax.plot([y, y]), settings, start, "1 < 2", "A line")


def shown(figure):
    return figure.locator("img:visible").get_attribute("alt")


def test_each_frame_holds_its_own_drawing_alone():
    frames = re.findall(r'src="(.+?)"', lines().html)
    assert frames[0::2] == frames[1::2] and len(set(frames)) == 3
    assert not plt.get_fignums(), "Jupyter would show the figure a second time"


def test_a_start_that_no_slider_has_is_refused():
    with pytest.raises(ValueError, match="one of the values"):
        lines(start=(2.5, "<b>"))


def test_keys_and_mouse_move_one_figure_and_not_the_next(browser):
    page = browser.new_page(offline=True)
    page.set_content(2 * lines().html)
    first, second = page.locator(".sliders").all()
    for key in ("Tab", "ArrowRight", "Tab", "End"):
        page.keyboard.press(key)
    assert shown(first) == 'A line (height: 3, a "word": it\'s)'
    assert shown(second) == 'A line (height: 2, a "word": <b>)'
    height = first.get_by_role("slider", name="height")
    height.click(position={"x": 2, "y": 8})
    assert shown(first).startswith("A line (height: 1,") and height.get_attribute("aria-valuetext") == "1"
    page.close()


@needs_the_book
@pytest.mark.parametrize("name", ["lesson2", "lesson3", "lesson4"])
def test_the_books_sliders_work_offline(browser, name):
    page = browser.new_page(offline=True)
    page.goto(address := (BUILT / f"{name}.html").as_uri())
    figure, pictures = page.locator(".sliders"), set()
    for slider in figure.get_by_role("slider").all():
        for key in ("Home", "ArrowRight"):
            slider.press(key)
            pictures.add(figure.locator("img:visible").get_attribute("src"))
        assert f": {slider.get_attribute('aria-valuetext')}" in shown(figure)
    assert len(pictures) >= 3 and page.url == address
    page.close()


@needs_the_book
def test_a_lessons_page_and_its_pictures_stay_under_3_mb():
    for path in BUILT.glob("lesson*.html"):
        pictures = set(re.findall(r'src="(\.\./_images/.+?)"', path.read_text("utf-8")))
        assert sum(file.stat().st_size for file in [path, *(BUILT / name for name in pictures)]) < 3e6
