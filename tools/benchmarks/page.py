"""The web page under 20,000 results a second, against the same page under 100."""

import numpy as np
from browser import open_page

from benchmarks.common import ANY_PORT, STREAMDOA, child, heading, node, row

# Runs in the page for ten seconds: times each frame, and reads the views that the page reads.
PROBE = """async () => {
  const gaps = [], replies = [], end = performance.now() + 10000;
  let last = performance.now(), view, text;
  const frame = (now) => {
    gaps.push(now - last);
    last = now;
    if (now < end) requestAnimationFrame(frame);
  };
  requestAnimationFrame(frame);
  while (performance.now() < end) {
    const asked = performance.now();
    text = await (await fetch("api/view")).text();
    replies.push(performance.now() - asked);
    await new Promise((done) => setTimeout(done, 500));
  }
  view = JSON.parse(text);
  const rows = view.rows.slice(-51, -1);
  const rate = rows.reduce((sum, row) => sum + row.results, 0) / (rows.length * view.row_s);
  return [gaps, replies, text.length, rate, view.tracks.length];
}"""


def page():
    heading(
        "Results a second",
        "Shown",
        "Tracks",
        "Frame gap, 99th percentile",
        "A view's reply, median",
        "Its size",
    )
    for size, rate in ((1, 100), (100, 200)):
        generate = [
            *STREAMDOA,
            "generate",
            "--output",
            ANY_PORT,
            "--frame-size",
            size,
            "--rate",
            rate,
            "--seconds",
            60,
        ]
        with (
            child(generate, r"on (tcp\S+)\n") as (_, source),
            node(source, "--sensors", 40) as (_, output),
            child([*STREAMDOA, "monitor", "--input", output, "--port", 0], r"(http://\S+/)") as (
                _,
                url,
            ),
            open_page() as browser,
        ):
            browser.goto(url)
            browser.wait_for_timeout(6000)
            gaps, replies, length, shown, tracks = browser.evaluate(PROBE)
        figures = (
            f"{np.percentile(gaps, 99):.0f} ms",
            f"{np.median(replies):.0f} ms",
            f"{length / 1000:.0f} kB",
        )
        row(f"{size * rate:,}", f"{shown:,.0f}", tracks, *figures)
