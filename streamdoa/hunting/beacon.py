"""What the bearings of a beacon at a known place say of the site error."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, median

from streamdoa.errors import InputError
from streamdoa.text import printable

# Beyond this, a bearing shows a wrong set-up or another emitter, which the locator sets aside.
WILD_DEG = 45.0
ENOUGH_STAYS = 10


def beacon_lines(errors: Mapping[str, Sequence[float]]) -> list[str]:
    """`errors` are those of `Locator.site_errors`. Each node counts the same."""
    errors = {name: each for name, each in errors.items() if each}
    if not errors:
        raise InputError("no node has a bearing to compare with --beacon")
    tame = {name: [e for e in each if abs(e) <= WILD_DEG] for name, each in errors.items()}
    lines = [
        f"{printable(name)}: {_described(errors[name], tame[name])}" for name in sorted(errors)
    ]
    stays, usable = sum(map(len, tame.values())), [each for each in tame.values() if each]
    if 2 * len(usable) <= len(errors):
        raise InputError(
            "most nodes do not point at --beacon: check its place, the order of its two numbers, "
            f"and the nodes' headings. {' '.join(lines)}"
        )
    site_deg = math.sqrt(fmean(fmean(e * e for e in each) for each in usable))
    lines.append(f"Use --site-error-deg {max(site_deg, 0.1):.1f}")
    if stays < ENOUGH_STAYS:
        lines.append(
            f"That rests on only {stays} error{'s' * (stays > 1)}, so it is rough: repeat this "
            "with the beacon elsewhere."
        )
    return lines


def _described(errors: Sequence[float], tame: Sequence[float]) -> str:
    if not tame:
        error = sorted(errors, key=abs)[len(errors) // 2]
        return f"{error:+.1f}°, which is left out: check its heading and its place."
    if len(errors) == 1:
        return f"{errors[0]:+.1f}°"
    wild = f", and {len(errors) - len(tame)} wild ones are left out" * (len(tame) < len(errors))
    spread = f"from {min(tame):+.1f}° to {max(tame):+.1f}° at {len(tame)} places"
    return f"{median(tame):+.1f}°, {spread}{wild}"
