"""Judge a set-up by some of its samples. Each fault is mended before the next is sought."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamdoa.checking import sizes
from streamdoa.checking.channels import copies, true_width
from streamdoa.checking.evidence import Sound
from streamdoa.checking.field import Field
from streamdoa.checking.findings import Fault, Verdict, flags, named, resized
from streamdoa.checking.hearing import FLAWLESS, HEALTHY, Hearing
from streamdoa.checking.rewiring import Rewiring, rewired
from streamdoa.estimation.array.geometry import MIN_SENSORS, SensorArray
from streamdoa.estimation.checks import AnyArray
from streamdoa.pipeline.causes import silent_channels
from streamdoa.pipeline.levels import decibels
from streamdoa.responses.sphere import on_a_sphere
from streamdoa.settings.estimation import ArraySettings

# The quick form asks for this much more, since nobody asked it.
CAUTION = 1.2
# Above this agreement, it only asks whether the array is smaller.
CLOSE = 0.95
MOST_STEPS, MOST_SENSORS = 8, 128
# Below this clarity no source stands out. Below this agreement a clear one does not fit.
LEAST_CLARITY, CLEAR, LEAST_AGREEMENT = 0.5, 0.7, 0.8
# A channel with less than this share of the others' coherence hears only its own noise.
DEAF = 0.06
# In wavelengths. The series for a sphere grows with its size.
WIDEST_SPHERE = 16.0
RECORD = "Record 5 s or more of one talker, or another broad sound, a metre or two away."
ONE_PLACE = (
    "From one place, a wrong shape or channels out of sync can look like this. Check again with "
    "the new flags and the source elsewhere."
)
MOVE = "Record a source that moves, or run `streamdoa calibrate` with a sweep of bearings."


class Judge:
    """`array` is what `settings` describe, at the samples' frequency or the top of their band.

    `sound` is None at one frequency. The quick form stops at the first fault, tries only simple
    repairs, and leaves silence to the other causes.
    """

    def __init__(
        self,
        samples: AnyArray,
        settings: ArraySettings,
        array: SensorArray,
        sound: Sound | None,
        elevation_deg: tuple[float, ...] | None = None,
        is_quick: bool = False,
    ) -> None:
        self._samples = np.nan_to_num(samples, posinf=0, neginf=0)
        self._settings, self._array, self._sound = settings, array, sound
        self._elevation_deg, self._is_quick = elevation_deg, is_quick
        self._caution, self._found = CAUTION if is_quick else 1.0, Verdict()
        self._is_on_a_body = False

    def verdict(self) -> Verdict:
        with np.errstate(all="ignore"):
            if self._has_sound_channels():
                self._judge_geometry()
        if self._settings.calibration and self._found.mends.keys() - {"dead_channels"}:
            self._fault(
                "The calibration was made for the settings as they are. Mend the array itself, or "
                "calibrate again with the new flags.",
                calibration=None,
            )
        return self._found

    def misfit(self) -> float:
        """Of the set-up as it is, to choose among several. Faulty channels count for most."""
        with np.errstate(all="ignore"):
            heard = self._heard() if self._has_sound_channels() else None
        return (heard.fit.misfit if heard else 1.0) + 4 * len(self._found.faults)

    def _fault(self, text: str, **mends: Any) -> None:
        self._found.faults.append(Fault(text, mends or None))
        self._settings = replace(self._settings, **mends)

    def _heard(self, array: SensorArray | None = None, size: float = 1.0) -> Hearing | None:
        array = array or self._array
        is_judged = len(array.live_channels) <= MOST_SENSORS
        return Hearing.of(self._samples, array, self._sound, size) if is_judged else None

    def _without(self, channels: list[int]) -> SensorArray | None:
        array = self._array
        dead = {*array.dead_channels, *channels}
        try:
            return array.wired(array.channel_order, dead, array.conjugate, array.inverted_channels)
        except ValueError:  # What is left is no array.
            return None

    def _drop(self, text: str, channels: list[int]) -> bool:
        """Returns whether an array is left."""
        if (array := self._without(channels)) is None:
            self._fault(text)
            return False
        self._array = array
        self._fault(text, dead_channels=array.dead_channels)
        return True

    def _has_sound_channels(self) -> bool:
        """Whether the geometry can be judged after the faults of whole channels."""
        samples, array = self._samples, self._array
        if not samples[:, array.live_channels].any():
            self._found.doubts.append("Every sample is zero. Check that the receiver is not muted.")
            return False
        if not self._settings.channels and (width := true_width(samples)):
            self._fault(f"The samples repeat in rows of {width} channels, not {array.sensors}.")
            self._found.width = width
            return False
        levels = decibels(np.mean(np.abs(samples) ** 2, axis=0))
        if silent := silent_channels(levels, len(samples), array.dead_channels):
            if not self._drop(f"Nothing comes from {named(silent)}: check the cable.", silent):
                return False
            self._found.faults *= not self._is_quick
        live = self._array.live_channels
        if not array.pattern:  # Sensors that face different ways may share a place.
            distances = self._array.response.distances()
            places = {tuple(live[row].tolist()) for row in distances <= 1e-6 * distances.max()}
            for group in sorted(each for each in places if len(each) > 1):
                text = f"The same position is given for {named(group)}: correct it."
                if not self._keep_one(text, sorted(group)):
                    return False
        live = self._array.live_channels
        groups = [sorted(live[group].tolist()) for group in copies(samples[:, live])]
        if groups and self._is_simulated(len(groups[0]) == len(live)):
            return True
        text = "The same signal is on {}: check the routing."
        return all(self._keep_one(text.format(named(group)), group) for group in groups)

    def _is_simulated(self, are_all_equal: bool) -> bool:
        """Without any noise, symmetry can make two channels equal."""
        if self._sound is None:
            sizes = np.linalg.svd(self._samples[:4096, self._array.live_channels], compute_uv=False)
            rank = int(np.sum(sizes > 1e-5 * sizes[0]))
            return rank <= len(sizes) // 2 and not (
                are_all_equal and self._array.facing_deg is None
            )
        heard = None if are_all_equal else self._heard()
        return heard is not None and heard.fit.misfit < FLAWLESS

    def _keep_one(self, text: str, group: list[int]) -> bool:
        """The one with which the rest fits best."""

        def misfit(others: list[int]) -> float:
            array = None if self._is_quick else self._without(others)
            return heard.fit.misfit if array and (heard := self._heard(array)) else np.inf

        choices = [[each for each in group if each != kept] for kept in group[:4]]
        return self._drop(text, min(choices, key=misfit)) and not self._is_quick

    def _judge_geometry(self) -> None:
        heard = self._heard()
        if heard and not self._is_quick and (deaf := heard.deaf(DEAF)):
            text = f"Only noise of its own comes from {named(deaf)}: check the cable."
            heard = self._heard() if self._drop(text, deaf) else None
        if len(self._array.live_channels) > MIN_SENSORS:
            heard = self._after_repairs(heard)
        if heard is None:
            self._found.doubts.append(
                f"The wiring and the size cannot be judged from tones, from so short a time, "
                f"or in a band so high for the array. {RECORD}"
                if self._sound
                else f"No source stands out, so the wiring and the size cannot be judged. {MOVE}"
            )
        elif not self._is_quick:
            self._conclude(heard)
        else:
            self._found.misfit = heard.fit.misfit

    def _after_repairs(self, heard: Hearing | None) -> Hearing | None:
        if heard and (not heard.can_compare or heard.clarity < LEAST_CLARITY):
            return heard
        is_close = heard is not None and self._is_quick and heard.agreement > CLOSE
        steps = 0 if is_close else 1 if self._is_quick else MOST_STEPS
        wiring = heard and rewired(heard.field, heard.views, heard.fit, steps)
        if heard and wiring and not heard.is_better(wiring.fit, heard.fit, self._caution):
            wiring = None
        # Antennas that face outward seem further apart, which a few views may take for miswiring.
        if (
            heard
            and wiring
            and not self._sound
            and wiring.fit.misfit > 0.4 * heard.fit_at(1.45).misfit
        ):
            wiring = None
        sized = heard and sizes.better_size(heard, self._caution, is_close)
        best = min([each[1].misfit for each in (wiring, sized) if each], default=np.inf)
        if (
            heard
            and (wiring or sized or heard.agreement < 0.9)
            and self._is_on_a_sphere(heard, best)
        ):
            return heard
        if heard and wiring and wiring.fit.misfit == best:
            array = self._rewire(wiring.rewiring)
            if (after := self._heard(array)) and after.agreement >= LEAST_AGREEMENT:
                self._name(wiring.rewiring, wiring.rivals)
                if after.has_one_place(after.fit):
                    self._found.doubts.append(ONE_PLACE)
                if self._is_quick:
                    return after
                heard, sized = after, sizes.better_size(after, self._caution)
        may_slip = not sized or sized[0] in (sizes.SMALLER[0], *sizes.LARGER)
        if may_slip and (
            slipped := sizes.slip_of_units(self._samples, self._array, self._sound, heard)
        ):
            self._resize(slipped.size)
            return slipped
        if heard and sized and 1 < sized[0] < sizes.BODY:
            self._is_on_a_body = sized[1].misfit < heard.fit.misfit / 2
            self._found.doubts.append(
                f"The delays are about {sized[0]:g} times as long as the positions give. That is "
                "usual for sensors on a body; otherwise, measure the array again."
            )
        elif (
            heard
            and sized
            and (after := self._heard(size=sized[0]))
            and after.agreement >= LEAST_AGREEMENT
        ):
            self._resize(sized[0])
            return after
        return heard

    def _is_on_a_sphere(self, heard: Hearing, rival_misfit: float) -> bool:
        if (
            self._array.pattern
            or self._array.aperture * heard.evidence.scales.max() > WIDEST_SPHERE
        ):
            return False
        try:
            response = on_a_sphere(self._array).response
        except ValueError:  # The sensors lie on none.
            return False
        fit = Field(response, heard.evidence).fit(heard.views)
        if fit.misfit > min(rival_misfit, heard.fit.misfit / 1.25):
            return False
        self._is_on_a_body = True
        self._found.doubts.append(
            "The delays are those of sensors on a rigid sphere. If they are on one, give "
            "--baffle sphere and check again; otherwise, measure the array again."
        )
        return True

    def _rewire(self, rewiring: Rewiring) -> SensorArray:
        array = self._array
        live, order = array.live_channels, np.array(array.channel_order)
        order[np.isin(order, live)] = live[list(rewiring.order)]
        inverted = {*array.inverted_channels} ^ {*live[list(rewiring.inverted)].tolist()}
        return array.wired(order.tolist(), array.dead_channels, array.conjugate, inverted)

    def _described(self, rewiring: Rewiring) -> Fault:
        live, array = self._array.live_channels, self._rewire(rewiring)
        texts, mends = [], {}
        if moved := sorted(live[rewiring.moved]):
            texts.append(f"{named(moved)} are {'swapped' if len(moved) == 2 else 'out of order'}")
            mends["channel_order"] = array.channel_order
        if inverted := sorted(live[list(rewiring.inverted)]):
            texts.append(f"the sign of {named(inverted)} is inverted")
            mends["inverted_channels"] = array.inverted_channels
        return Fault(f"{', and '.join(texts).capitalize()}.", mends)

    def _name(self, rewiring: Rewiring, rivals: list[Rewiring]) -> None:
        text, mends = self._described(rewiring)
        for other, others in map(self._described, rivals[:3]):
            self._found.doubts.append(
                f"The data fit as well if {other[0].lower()}{other[1:-1]} instead "
                f"({flags(others or {})}). A source at a known bearing tells which is right."
            )
        has_own_phases = self._sound is None or self._sound.carrier > 0
        if has_own_phases and not self._settings.calibration:
            text += " Uncalibrated phases can look the same."
        self._array = self._rewire(rewiring)
        self._fault(text, **mends or {})

    def _resize(self, size: float) -> None:
        if self._settings.response:  # No shape changes what a table says.
            self._fault(
                f"In wavelengths, the array seems to be about {size:g} times as large as in "
                f"{self._settings.response}: check the frequency, and that the table is its own."
            )
            return
        text = f"The array seems to be about {size:g} times the given size: check that, its unit "
        text += "and --speed." if self._sound else "and the frequency."
        self._fault(text, **resized(self._settings, size))

    def _conclude(self, heard: Hearing) -> None:
        """Of what no repair was found for."""
        doubts, faults = self._found.doubts, self._found.faults
        if heard.clarity < LEAST_CLARITY:
            doubts.append(f"No source stands out, so the wiring and the size are open. {RECORD}")
            return
        self._found.misfit = heard.fit.misfit
        if not heard.can_compare:
            doubts.append(
                "At one frequency, a source that stays still cannot tell a swap, an inversion or "
                f"a wrong size from an uncalibrated array. {MOVE}"
            )
        elif self._is_on_a_body:
            return
        elif self._sound is None and heard.fit.misfit > HEALTHY:
            doubts.append(
                "The sources fit poorly, and no simple repair mends that. The array may only be "
                "uncalibrated: run `streamdoa calibrate` with a sweep of bearings."
            )
        elif heard.agreement < LEAST_AGREEMENT and heard.clarity > CLEAR:
            self._fault(
                "One source stands out, but its delays suit no direction, and no simple repair "
                "helps. Check the shape, the number of channels, and that they are in sync."
            )
        elif heard.agreement < LEAST_AGREEMENT:
            doubts.append(f"The sound fits poorly, but is too mixed to tell why. {RECORD}")
        elif heard.size == 1 and heard.fit_at(0.5).misfit < 1.02 * heard.fit.misfit + 0.003:
            self._judge_steepness(heard)
        if heard.can_compare and not faults and len(heard.array.live_channels) <= MIN_SENSORS:
            doubts.append(
                "Two sensors say little of their wiring: try a source at a known bearing."
            )

    def _judge_steepness(self, heard: Hearing) -> None:
        """For an array that fits as well at half its size."""
        steep = sizes.steepness_deg(heard)
        # Wideband allows for raised sources unless told otherwise, and one frequency does not.
        top = max(map(abs, self._elevation_deg or ((90,) if self._sound else (0,))))
        if steep and steep > max(sizes.STEEP_DEG, top + sizes.BEYOND_DEG):
            size = float(f"{np.cos(np.radians(steep)) / np.cos(np.radians(top)):.1g}")
            self._fault(
                f"Either the sources are {steep:.0f}° up, which --elevation-deg does not allow, "
                "or the array is smaller than given.",
                **(
                    resized(self._settings, size)
                    if size >= 0.05 and not self._settings.response
                    else {}
                ),
            )
        else:
            where = f"{steep:.0f}° up" if steep else "near the broadside"
            self._found.doubts.append(
                f"The size is open: the data fit a source {where}, and as well an array of half "
                "the size. Record a source that is level with the array, and well to its side."
            )
