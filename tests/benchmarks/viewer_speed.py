"""Use the viewer in Chromium on an hour of 8 channels at 4 kHz, or on the records that are named."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from caprelay.common.samples import Block, Channel, Layout
from caprelay.records.writer import write_record
from support.browser import chromium, open_page

RATE_HZ = 4000
# Each step is timed in the page, from its click until the drawing is done.
_STEPS = """async (labels) => {
  const viewer = document.querySelector(".viewer"), times = [];
  for (const label of labels) {
    const start = performance.now();
    viewer.querySelector(`[aria-label="${label}"]`).click();
    await new Promise((done) => new MutationObserver(() => viewer.ariaBusy === "false" && done())
      .observe(viewer, { attributeFilter: ["aria-busy"] }));
    times.push(performance.now() - start);
  }
  return times;
}"""


def an_hour(folder):
    rng = np.random.default_rng(0)
    wave = 1e5 * np.cos(2 * np.pi * (60 * np.arange(10 * RATE_HZ)[:, None] / RATE_HZ - np.arange(8) / 3))
    blocks = (Block(wave * (1 + 0.01 * np.sin(part)) + 22 * rng.standard_normal(wave.shape, np.float32),
                    np.full((len(wave), 1), part % 50 > 0, np.uint8)) for part in range(360))
    ids = ("VA", "VB", "VC", "IA", "IB", "IC", "VN", "IG")
    layout = Layout("", RATE_HZ, tuple(Channel(name, "V" if name[0] == "V" else "A") for name in ids), ("52A",))
    return write_record(folder / "hour", layout, blocks, line_hz=60, data_format="BINARY")


def use(browser, record, page_path):
    started_s = time.monotonic()
    subprocess.run([sys.executable, "-m", "caprelay", "view", record, "-o", page_path], check=True, capture_output=True)
    written_s = time.monotonic()
    with open_page(browser, page_path.as_uri()) as page:
        page.wait_for_selector(".viewer[aria-busy=false]")
        opened_s = time.monotonic()
        times_ms = page.evaluate(_STEPS, ["Zoom in", "Later", "Earlier", "Cursor B", "Cursor A"] * 16)
    print(f"{record.name}: {page_path.stat().st_size / 1e6:.1f} MB, written in {written_s - started_s:.1f} s, opens in "
          f"{opened_s - written_s:.1f} s; zoom, pan and cursors take {np.median(times_ms):.0f} ms, "
          f"at worst {max(times_ms):.0f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, chromium() as browser:
        for record in list(map(Path, sys.argv[1:])) or [an_hour(Path(name))]:
            use(browser, record, Path(name) / "page.html")
