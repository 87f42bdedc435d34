"""Looking at the monitor's page in a browser."""

from tests.support.lsl import until

_OVERFLOW = """(boxes) => Math.max(...boxes.map((box) => {
    const down = box.tagName === "HTML" ? 0 : box.scrollHeight - box.clientHeight;
    return Math.max(box.scrollWidth - box.clientWidth, down);
}))"""
_PIXELS_OF_COLOUR = """([id, colour]) => {
    const canvas = document.getElementById(id);
    const hex = getComputedStyle(canvas).getPropertyValue(`--${colour}`).trim();
    const rgb = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let count = 0;
    for (let at = 0; at < data.length; at += 4) {
        count += data[at + 3] > 150 && rgb.every((value, k) => Math.abs(data[at + k] - value) < 4);
    }
    return count;
}"""


def wait_until(page, condition):
    until(lambda: condition() or page.wait_for_timeout(100))


def pixels(page, canvas, colour):
    return page.evaluate(_PIXELS_OF_COLOUR, [canvas, colour])


def wait_for_colour(page, canvas, colour):
    wait_until(page, lambda: pixels(page, canvas, colour) > 10)


def check_that_it_fits(page):
    """On a laptop, a tablet and a phone, nothing sticks out of its box or of the screen."""
    boxes = page.locator("html, .panel, #banner, #vitals, nav")
    for width, height in ((1024, 768), (820, 1180), (360, 740)):
        page.set_viewport_size({"width": width, "height": height})
        wait_until(page, lambda: boxes.evaluate_all(_OVERFLOW) <= 1)
