"""What a person would see on a page."""

import io

import numpy as np
from matplotlib.image import imread

UNNAMED_CONTROLS = """() => [...document.querySelectorAll("button, a, input, select, textarea, canvas")]
  .filter((control) => control.checkVisibility())
  .filter((control) => !control.ariaLabel && !control.labels?.length)
  .filter((control) => !(control.matches("button, a") && control.innerText))
  .map((control) => control.outerHTML)"""


def pixels(target):
    """A screenshot of a page or an element: (rows, columns, red green blue), from 0 to 1."""
    return imread(io.BytesIO(target.screenshot()))[..., :3]


def luminance(target):
    """The mean relative luminance, from 0 to 1."""
    return float((pixels(target) ** 2.2 @ np.array([0.2126, 0.7152, 0.0722])).mean())


def check_usable(page):
    """Every control has a name, and nothing pushes the page sideways."""
    assert page.evaluate(UNNAMED_CONTROLS) == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def press(page, name):
    """Reach a button or link with the Tab key alone, and press Enter on it."""
    target = page.get_by_role("button", name=name).or_(page.get_by_role("link", name=name)).last
    target.click(trial=True)
    element = target.element_handle()
    for _ in range(120):
        if element.evaluate("element => element === document.activeElement"):
            return page.keyboard.press("Enter")
        page.keyboard.press("Tab")
    raise AssertionError(f"The keyboard cannot reach {name!r}")
