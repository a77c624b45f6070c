#!/usr/bin/env python3
"""Redraw every picture in docs/pictures, in about five minutes. It needs Chromium.

The guides' pictures come from following the guides, on the default ports. PAGE-NAME.png is the
file NAME.png that a guide writes, and PAGE-PORT.png is the web page that it opens.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.manual import reader
from tests.manual.network import private_network, raise_loopback
from tests.manual.pages import PAGES, ROOT
from tools import diagrams
from tools.browser import open_page

PICTURES = ROOT / "docs/pictures"
# How long a scene plays before its picture is taken.
SECONDS = {"demo": 19, "hunt": 40, "talkers": 20}


def photograph(url, name):
    """Down to the charts against time, or the whole map."""
    with open_page(1280, 720) as page:
        page.goto(url)
        page.wait_for_timeout(1000)
        panel = page.locator("#timelines, #hunt").locator("visible=true").bounding_box()
        clip = {"x": 0, "y": 0, "width": 1280, "height": panel["y"] + panel["height"] + 8}
        page.screenshot(path=PICTURES / f"{name}.png", full_page=True, clip=clip)


class Watched(reader.Terminals):
    def __init__(self, name):
        super().__init__()
        self._name = name

    def type(self, text, on_a_terminal=False):
        super().type(text, on_a_terminal)
        urls = list(filter(None, map(reader.page_of, self.started)))
        if urls:
            time.sleep(SECONDS[self._name])
        for url in urls:
            photograph(url, f"{self._name}-{url.strip('/').rpartition(':')[2]}")


def draw_all():
    raise_loopback()
    diagrams.angles().savefig(PICTURES / "angles.png")
    diagrams.flow().savefig(PICTURES / "flow.png")
    with tempfile.TemporaryDirectory() as folder:
        for guide in (page for page in PAGES if page.parent.name == "guides"):
            here = reader.read(guide, folder, Watched(guide.stem))
            for name in re.findall(rf"pictures/{guide.stem}-([a-z]\S*)\)", guide.read_text()):
                shutil.copy(here / name, PICTURES / f"{guide.stem}-{name}")
        demo = reader.Command("streamdoa demo --seed 1 &", on_a_terminal=False)
        try:
            demo.wait_until(lambda: reader.page_of(demo))
            time.sleep(SECONDS["demo"])
            photograph(reader.page_of(demo), "demo")
        finally:
            demo.kill()


if __name__ == "__main__":
    if sys.argv[1:] == ["--here"]:
        os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        draw_all()
    else:
        sys.exit(subprocess.call([*private_network(), sys.executable, __file__, "--here"]))
