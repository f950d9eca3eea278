"""Reading the page, and pressing its buttons."""

# How many pixels of a chart, right of its axis, are in a line's colour: no other is saturated.
INK = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(60, 0, canvas.width, canvas.height);
  let count = 0;
  for (let at = 0; at < data.length; at += 4) {
    const [low, , high] = data.slice(at, at + 3).sort();
    count += data[at + 3] > 128 && high - low > 60;
  }
  return count;
}"""


def value(within, metric):
    return within.locator(f"[data-metric={metric}] .value")


def note(within, metric):
    return within.locator(f"[data-metric={metric}] .note")


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()
