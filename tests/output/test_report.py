"""report.html, as a browser shows it."""

import io
import re
import shutil
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import shown
from motions import HOSTILE, example_result, judged
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from system_programs import need_programs

from jcodesign.output.drawing.animation import build_animation
from jcodesign.output.report.document import report_html

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    return shown.searched(tmp_path_factory.mktemp("task"))


@pytest.fixture(scope="module")
def browser():
    need_programs("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)


@pytest.fixture
def opened(browser, tmp_path):
    @contextmanager
    def open_report(result, width=800, **options):
        """Fails if the page logs or throws anything, or asks for anything but itself."""
        file, noise, requests = tmp_path / "report.html", [], []
        file.write_text(report_html(result), encoding="utf-8")
        with browser.new_page(viewport={"width": width, "height": 800}, **options) as page:
            page.on("console", lambda message: noise.append(message.text))
            page.on("pageerror", lambda error: noise.append(error))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(file.as_uri())
            yield page
        assert noise == []
        assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]

    return open_report


def canvas(page):
    return page.evaluate(
        """async () => {
            for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
            return document.querySelector("canvas").toDataURL();
        }"""
    )


def coloured(locator):
    """Where a screenshot, shrunk to 150 by 100, has a strong colour: only the arm and path do."""
    image = Image.open(io.BytesIO(locator.screenshot())).convert("RGB").resize((150, 100))
    return np.ptp(np.array(image), axis=-1) > 35


def test_the_playback_plays_scrubs_turns_and_zooms(opened, searched):
    with opened(searched) as page:
        start = canvas(page)
        page.select_option("#speed", "16")
        page.click("#play")
        expect(page.locator("#clock")).to_have_text("3.00 s", timeout=30_000)
        seen = [start, canvas(page)]
        page.focus("#scrubber")
        page.keyboard.press("Home")
        assert canvas(page) == start

        page.hover("canvas")
        page.mouse.down()
        page.mouse.move(100, 300)
        page.mouse.up()
        seen.append(canvas(page))
        page.mouse.wheel(0, -200)
        seen.append(canvas(page))
        page.click("#zoom-in")
        seen.append(canvas(page))
        assert len(set(seen)) == len(seen)
        page.click("#reset")
        assert canvas(page) == start


@pytest.mark.parametrize("meshes", [False, True])
def test_the_playback_paints_what_the_picture_does(opened, searched, meshes):
    with opened(shown.boxed(searched) if meshes else searched, width=1400) as page:
        page.add_style_tag(
            content="canvas { aspect-ratio: 1.5; width: 600px } .picture b { display: none }"
        )
        still_frame = re.search(r"At ([\d.]+) s", page.inner_text(".build"))[1]
        page.fill("#scrubber", f"{float(still_frame):g}")
        canvas(page)
        still, moving = coloured(page.locator(".picture img")), coloured(page.locator("canvas"))
        assert (still & moving).sum() > 0.8 * (still | moving).sum() > 200


def test_names_stay_text_and_the_page_fits_a_phone(opened, searched):
    with opened(searched, width=360) as page:
        assert page.title() == f"{HOSTILE}: feasible"
        assert page.inner_text("h1") == HOSTILE
        for section in ("assembly", "margins", "loads", "morphology", "alternatives"):
            assert '<b>Gelenk & "Ü"</b>' in page.text_content(f"#{section}")
        assert shown.SCRIPT in page.text_content("#margins")
        assert page.evaluate("[document.scripts.length, 'taken' in window]") == [2, False]
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_with_scripts_off_it_has_the_verdict_the_picture_and_the_tables(opened, searched):
    with opened(searched, java_script_enabled=False) as page:
        expect(page.locator("#verdict")).to_have_text("Feasible")
        expect(page.locator(".picture img")).to_be_in_viewport()
        assert coloured(page.locator(".picture img")).mean() > 0.01
        names = page.locator(".part td:nth-child(2)").all_inner_texts()
        assert names == [
            "column",
            "stage",
            "fork",
            *searched.design.main,
            "probe",
            "swing",
            "weight",
        ]
        rows = page.locator(".margin td:first-child").all_text_contents()
        assert [row.split(", ", 1)[1] for row in rows] == [
            f"{m.where} {m.move}".strip() for m in searched.verdict.margins
        ]
        assert page.locator("#loads path.other").count() == 8  # seven joints and the mount
        assert page.locator("#convergence .chart").count() == 4


def test_a_broken_limit_leads_to_its_moment(opened, tmp_path):
    result = shown.overloaded(tmp_path)
    torque = np.abs(result.loads.torque[:, 4])
    with opened(result) as page:
        expect(page.locator("#verdict")).to_have_text("Infeasible")
        assert "above the limit of 20 Nm" in page.inner_text(".faults")
        assert page.locator("#convergence, #morphology, #alternatives").count() == 0
        page.click(".margin:has-text('Torque, joint 5') a")
        expect(page.locator("#clock")).to_have_text(f"{torque.argmax() / 100:.2f} s")
        expect(page.locator(".gauge output").nth(4)).to_have_text(f"{torque.max() / 20:.0%}")


def test_a_motion_that_diverged_still_has_a_report(opened, searched):
    positions = searched.positions.copy()
    positions[100:, 3], positions[200:, 1] = np.nan, 1e5
    trajectory = replace(searched.trajectory, positions=positions)
    with opened(judged(searched.task, searched.design, trajectory)) as page:
        assert "diverged, at 1.00 s" in page.inner_text(".faults")
        page.fill("#scrubber", "3")
        canvas(page)


def test_a_long_motion_makes_a_small_page_that_keeps_its_path_and_peaks():
    result = example_result("polishing")
    assert len(report_html(result).encode()) < 1_000_000
    animation = build_animation(result, result.positions, result.loads.torque)
    assert set(np.abs(result.loads.torque).argmax(0)) <= set(animation.frames)
    steps = np.arange(len(result.positions))
    played = np.column_stack(
        [np.interp(steps, animation.frames, axis) for axis in animation.traced.T]
    )
    assert np.abs(played - result.verdict.tool_position).max() < 0.005


def test_meshes_are_drawn_in_place_of_capsules(opened, searched):
    areas = []
    for result in (searched, shown.boxed(searched)):
        with opened(result) as page:
            areas.append(coloured(page.locator(".picture img")).sum())
    assert areas[1] > 1.5 * areas[0]


@pytest.mark.parametrize(("width", "scripts"), [(1366, True), (360, False)])
def test_picking_a_point_of_the_front_shows_that_arm(opened, tmp_path, width, scripts):
    with opened(shown.traded(tmp_path), width, java_script_enabled=scripts) as page:
        seen = page.locator(".member:visible")
        assert "weight" in seen.inner_text()
        first = seen.locator("img").get_attribute("src")
        fast, light = (page.locator(f"#pick-{n}").bounding_box() for n in (1, 2))
        assert fast["x"] < light["x"] and fast["y"] < light["y"]  # slower, and lighter
        page.click("#pick-2")
        assert "weight" not in seen.inner_text()
        assert "11.6 kg" in seen.inner_text()
        assert seen.locator("img").get_attribute("src") != first
        assert seen.locator("a").get_attribute("href") == "front/2/report.html"
        assert page.locator("#front").bounding_box()["width"] <= width


def test_a_cycle_opens_with_what_to_build_and_lists_its_moves(opened, tmp_path):
    with opened(shown.traded(tmp_path), 1366) as page:
        for part in (".figures", ".part >> nth=-1", "#tightest"):
            expect(page.locator(part)).to_be_in_viewport()
        assert page.locator("#tightest li").count() == 3
        # The fork's second output is turned by 0.5 rad about z, after small tilts.
        assert page.locator(".part td:nth-child(4)").all_inner_texts()[4:] == ["0°", "29.2°", "0°"]
        moves = page.locator(".move td:first-child").all_inner_texts()
        assert moves == ["1 to 2", "2 to 3", "3 to 4", "4 to 1"]
        assert "Bearings were not checked" in page.inner_text("#unchecked")
        assert "best cycle time, s" in page.inner_text("#convergence")
        assert "score" not in page.inner_text("body").lower()
