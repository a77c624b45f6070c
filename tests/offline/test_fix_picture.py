import io

import numpy as np
import pytest

from streamdoa import plot_fixes
from tests.hunts_by_hand import Hunt, pacific, room


def drawn(hunt):
    figure = plot_fixes(hunt.report)
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return figure.axes[0]


def points(axes, label):
    return [line.get_xydata() for line in axes.lines if line.get_label() == label]


def test_a_room_with_a_ghost_and_a_name_that_looks_like_a_formula():
    axes = drawn(room().node(r"$\nosuch$", (5, 4)).fix(2, (1, 1), 0.5, 0.3, reason="ghost"))
    assert np.ravel(points(axes, "Fix")).tolist() == [3, 2.5]
    assert np.ravel(points(axes, "Ambiguous fix")).tolist() == [1, 1]
    assert {r"$\nosuch$", "2? ghost", "1 m"} <= {text.get_text() for text in axes.texts}
    assert axes.get_xlabel() == "East (m)"


@pytest.mark.parametrize("origin", [None, (65, 20), (-17, 180)])
def test_a_circle_on_the_ground_is_round_in_the_picture(origin):
    axes = drawn(Hunt(origin).node("a", (-900, 0)).fix(1, (0, 0), 500, 500))
    width, height = np.ptp(axes.transData.transform(*points(axes, "95 % ellipse")), axis=0)
    assert width == pytest.approx(height, rel=0.01) and width > axes.bbox.width / 3


def test_longitudes_are_named_within_180_degrees():
    ticks = [float(t.get_text().replace("−", "-")) for t in drawn(pacific()).get_xticklabels()]
    assert {179, 180, -179} <= set(ticks) and max(map(abs, ticks)) == 180


def test_the_picture_says_when_there_is_nothing():
    assert drawn(Hunt()).get_title() == "No bearings"
    assert drawn(Hunt().node("a", (1, 1))).get_legend().get_title().get_text() == "No fix"
