"""Why nothing is found, or a result should not be believed, in plain words and with a remedy."""

from typing import Any

import numpy as np

from streamdoa.pipeline.levels import ZERO_DB

SILENT_DB, MOST_EMPTY, MOST_DOUBTED = 25.0, 0.95, 0.6
# In fewer snapshots, sources may happen to cancel at one sensor.
LEAST_SNAPSHOTS = 32


def silent_channels(level_db: list[float], snapshots: int, dead: tuple[int, ...]) -> list[int]:
    live = {channel: level for channel, level in enumerate(level_db) if channel not in dead}
    depth = SILENT_DB if snapshots >= LEAST_SNAPSHOTS else 4 * SILENT_DB
    least = np.median(list(live.values())) - depth
    return [channel for channel, level in live.items() if level < least]


def of_the_input(look: dict[str, Any], dead: tuple[int, ...]) -> dict[str, str]:
    """`look` is from `levels_of`, and may have the `overdriven` channels too."""
    levels = np.array(look["level_db"])
    live = np.delete(levels, [channel for channel in dead if channel < len(levels)])
    if look["is_zero"] or live.max() <= ZERO_DB < levels.max():
        return {"zeros": "Every sample is zero. Check that the receiver runs and is not muted."}
    faults = {
        "silent": (
            silent_channels(look["level_db"], look["snapshots"], dead),
            "Silent: channel {0}. Check its cable, or give --dead-channels {0}.",
        ),
        "clipping": (
            look["clipped"],
            "Clipping: channel {0}. Lower the gain, and check the dtype.",
        ),
        "overdrive": (
            look.get("overdriven", []),
            "The receiver reports overdrive on channel {0}. Lower its gain.",
        ),
    }
    found = {}
    for name, (channels, text) in faults.items():
        if listed := ",".join([str(channel) for channel in channels if channel not in dead][:32]):
            found[name] = text.format(listed)
    return found


def of_the_results(results: int, empty: int, sources: int, doubted: int) -> dict[str, str]:
    if empty > MOST_EMPTY * results:
        return {
            "no_signal": "No signal stands above the threshold. If one is on, check the band, "
            "the shape and the receiver's sync, or give a larger --integrate."
        }
    if doubted > MOST_DOUBTED * sources:
        return {
            "poor_fit": "Bearings are doubtful: their fit stays poor. Run `streamdoa check` "
            "with these settings. If the set-up is right, calibrate, or give --elevation-deg."
        }
    return {}
