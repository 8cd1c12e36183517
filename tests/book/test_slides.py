"""The slides that are made from the lessons."""

import pytest

from studies import ROOT
from studies.pages import lessons, run, slides

PAGES = ROOT / "book" / "notebooks"
FAULTS = """() => slides.flatMap((slide, n) => {
  show(n);
  const body = slide.querySelector(".body");
  const faults = {
    "too full": body.scrollHeight > body.clientHeight || body.scrollWidth > body.clientWidth,
    "bad maths": slide.querySelector("[data-mjx-error]") || /\\\\[([]|\\$/.test(body.innerText),
    "broken image": [...slide.querySelectorAll("img")].some(image => !image.naturalWidth),
  };
  return Object.keys(faults).filter(fault => faults[fault]).map(fault => `${n + 1}: ${fault}`);
})"""


@pytest.mark.parametrize("path", lessons.LESSONS, ids=lambda path: path.stem)
def test_every_question_exercise_and_formula_has_a_slide_with_its_answer_folded(path):
    lesson = run.read(path)
    text = "\n".join(cell.source for cell in lesson.cells if cell.cell_type == "markdown")
    deck = slides.slides_of(lesson)
    shown = "".join(slide.body for slide in deck)
    assert shown.count("<strong>Think.</strong>") == text.count("**Think.**")
    assert shown.count("\\[") == text.count("$$") / 2
    assert sum(slide.title.startswith("Exercise") for slide in deck) == text.count("### Exercise")
    for slide in deck:
        if "<summary>Answer" in slide.body:
            assert "Think." in slide.body.partition("<details>")[0]
    assert (deck[-1].title == "Data and credit") == ("reference/data.md" in text)


@pytest.mark.skipif(not (PAGES / "lesson2.ipynb").exists(), reason="needs the book's pages: run `make` first")
def test_a_deck_works_offline_by_keyboard(browser, tmp_path):
    lesson = run.read(PAGES / "lesson2.ipynb")
    (tmp_path / "deck.html").write_text(slides.page(lesson), "utf-8")
    page, requests = browser.new_page(offline=True), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "deck.html").as_uri())
    page.evaluate("MathJax.startup.promise")
    assert len([url for url in requests if not url.startswith("data:")]) == 1
    for key in ("ArrowRight", " ", "PageDown", "ArrowLeft"):
        page.keyboard.press(key)
    assert page.url.endswith("#3") and page.locator("section:visible").count() == 1
    assert page.evaluate(FAULTS) == []

    number = page.evaluate("slides.findIndex(slide => slide.querySelector('.sliders')) + 1")
    page.evaluate(f"show({number} - 1)")
    page.get_by_role("slider").first.press("ArrowRight")
    assert page.url.endswith(f"#{number}") and ": 2," in page.locator("img:visible").get_attribute("alt")
    page.keyboard.press("n")
    assert "The variance sets the height" in page.locator("aside:visible").inner_text()
    page.close()
