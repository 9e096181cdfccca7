import contextlib
import shutil

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium")
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextlib.contextmanager
def browser_page(**options):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_OFFLINE)
        with contextlib.closing(browser):
            yield browser.new_page(**options)


# This gives each visible text with its contrast, as WCAG defines that. It allows for opacity.
_CONTRASTS = """() => {
  const pixel = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  const paint = (colour, opacity) => {
    Object.assign(pixel, { fillStyle: colour, globalAlpha: opacity }).fillRect(0, 0, 1, 1);
    const [r, g, b] = [...pixel.getImageData(0, 0, 1, 1).data].map((value) => value / 255)
      .map((value) => (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4));
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  const found = [];
  for (const node of document.body.querySelectorAll("*")) {
    const hasText = [...node.childNodes].some((child) => child.data?.trim());
    if (!hasText || !node.checkVisibility()) continue;
    const styles = [];
    for (let each = node; each; each = each.parentElement) styles.unshift(getComputedStyle(each));
    let [behind, opacity] = [paint("white", 1), 1];
    for (const style of styles) behind = paint(style.backgroundColor, (opacity *= style.opacity));
    const ink = paint(styles.at(-1)[node instanceof SVGElement ? "fill" : "color"], opacity);
    found.push([Math.max(ink / behind, behind / ink), node.textContent]);
  }
  return found;
}"""


def weakest_contrast(page):
    """Give the lowest contrast of any text on the page, and that text."""
    return min(page.evaluate(_CONTRASTS))
