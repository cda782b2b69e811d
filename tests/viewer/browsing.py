"""Opening the live page, and reading what its canvases show."""

import contextlib
import http.client
import itertools
from collections import namedtuple
from urllib.parse import urlsplit

from playwright.sync_api import expect

expect.set_options(timeout=60_000)

LAPTOP, PHONE = 1366, 340

Label = namedtuple("Label", "text left right y")

# Each canvas notes its labels, its rings and where its picture lies, since it was last cleared.
_RECORDER = """{
  const pens = CanvasRenderingContext2D.prototype;
  const after = (owner, name, note) => {
    const original = owner[name];
    owner[name] = function (...given) {
      const result = original.apply(this, given);
      note(this, ...given);
      return result;
    };
  };
  after(pens, "scale", ({ canvas }) => { canvas.drawn = { labels: [], rings: [] }; });
  after(pens, "fillText", (pen, text, x, y) => {
    const right = x + pen.measureText(text).width;
    if (text !== "") pen.canvas.drawn.labels.push([`${text}`, x, right, y]);
  });
  after(pens, "arc", ({ canvas }, ...circle) => canvas.drawn.rings.push(circle.slice(0, 3)));
  after(pens, "drawImage", ({ canvas }, _, ...box) => { canvas.drawn.box = box; });
}"""

_BRIGHTEST = """(canvas) => {
  if (!canvas.drawn) return null;
  const [left, top, width, height] = canvas.drawn.box.map(Math.round);
  const { data } = canvas.getContext("2d").getImageData(left, top, width, height);
  let x = 0, y = 0, count = 0;
  for (let n = 0; n < data.length / 4; n++) {
    if (data[4 * n] > 245 && data[4 * n + 1] > 150 && data[4 * n + 2] < 200) {
      [x, y, count] = [x + n % width, y + n / width, count + 1];
    }
  }
  return count > 20 ? [x / count / width - 0.5, 0.5 - y / count / height] : null;
}"""

_TWO_FRAMES = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


@contextlib.contextmanager
def opened(browser, url, width=LAPTOP):
    """A page that loads nothing from elsewhere, and has no errors."""
    page = browser.new_page(viewport={"width": width, "height": 850})
    faults, asked = [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: asked.append(urlsplit(request.url).netloc))
    page.add_init_script(_RECORDER)
    with contextlib.closing(page):
        page.goto(url)
        yield page
    assert (faults, set(asked)) == ([], {urlsplit(url).netloc})


def request(url, path, method="GET", body=None, **headers):
    line = http.client.HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=30)
    with contextlib.closing(line):
        line.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        answer = line.getresponse()
        return answer.status, answer.read().decode()


def resize(page, width):
    """Set the window's width, and wait until the canvases are drawn for it."""
    page.set_viewport_size({"width": width, "height": 850})
    for _ in range(2):
        page.evaluate(_TWO_FRAMES)


def drawn(page, canvas):
    """A canvas's `labels`, its `rings` as x, y and radius, and its picture's `box`."""
    found = page.eval_on_selector(canvas, "(canvas) => canvas.drawn")
    return found | {"labels": [Label(*each) for each in found["labels"]]}


def brightest(page):
    """How far right of the image's middle, and above it, its peak is, as shares of its size."""
    return page.eval_on_selector("#image", _BRIGHTEST)


def colour_at(page, canvas, x, y):
    script = "(canvas, [x, y]) => [...canvas.getContext('2d').getImageData(x, y, 1, 1).data]"
    return page.eval_on_selector(canvas, script, [x, y])[:3]


def check_labels(page):
    """No label is cut off or covers another, and the page does not scroll sideways."""
    script = "(all) => all.map((c) => [c.id, c.clientWidth, c.clientHeight, c.drawn.labels])"
    for name, width, height, labels in page.locator(".plot canvas:visible").evaluate_all(script):
        labels = [Label(*each) for each in labels]
        for label in labels:
            inside = label.left >= 0 and label.right < width + 1 and 4 < label.y < height - 4
            assert inside, (name, label)
        for a, b in itertools.combinations(labels, 2):
            assert a.right <= b.left or b.right <= a.left or abs(a.y - b.y) >= 10, (name, a, b)
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
