"""Installing without a network: the packages of our own environment are lent, by links.

Only those that the chosen extras need are lent, so a page fails if it asks for too few.
"""

import os
import sysconfig
from importlib.metadata import distribution, distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

# These name the packages to lend and a folder for the links. Without them, all is installed.
FROM, INTO = "STREAMDOA_TEST_LEND_FROM", "STREAMDOA_TEST_LEND_INTO"


def lend_for(extras):
    """Programs that start from now on get what `pip install '.[extras]'` would give them."""
    if FROM not in os.environ:
        return
    site, folder = Path(os.environ[FROM]), Path(os.environ[INTO], f"for-{extras}")
    ours = distribution("streamdoa")
    assert set(filter(None, extras.split(","))) <= set(ours.metadata.get_all("Provides-Extra"))
    if not folder.exists():
        at_hand = {canonicalize_name(each.name): each for each in distributions(path=[str(site)])}
        wanted = needed_by(
            Requirement(f"streamdoa[{extras}]"), at_hand | {"streamdoa": ours}, set()
        )
        names = {name for name, _ in wanted} - {"streamdoa"}
        folder.mkdir(parents=True)
        for entry in {file.parts[0] for name in names for file in at_hand[name].files} - {".."}:
            (folder / entry).symlink_to(site / entry)
    # Not by PYTHONPATH, which GNU Radio's own Python would follow too.
    Path(sysconfig.get_path("purelib"), "lent.pth").write_text(str(folder))


def needed_by(requirement, at_hand, found):
    name = canonicalize_name(requirement.name)
    for extra in ("", *requirement.extras):
        if (name, extra) not in found:
            found.add((name, extra))
            for each in map(Requirement, at_hand[name].requires or ()):
                if each.marker is None or each.marker.evaluate({"extra": extra}):
                    needed_by(each, at_hand, found)
    return found
