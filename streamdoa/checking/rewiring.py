"""Search the orders and signs of the channels for those that fit the array."""

from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from streamdoa.checking.field import Field, Fit
from streamdoa.estimation.checks import AnyArray, Floats

# Only the sensors that stray most are tried, and only the best on the grid are refined.
SUSPECTS, REFINED, MOST_FOR_EVERY_ORDER = 8, 3, 5
# A step must leave less than this share of the misfit. Misfits within the next are as good.
PROGRESS, AS_GOOD = 0.97, 1.12


class Rewiring(NamedTuple):
    """Sensor m takes the signal that sensor `order[m]` had. Those in `inverted` change sign."""

    order: tuple[int, ...]
    inverted: frozenset[int] = frozenset()

    @property
    def moved(self) -> list[int]:
        return [m for m, source in enumerate(self.order) if m != source]

    @property
    def changes(self) -> int:
        return len(self.moved) + len(self.inverted)

    def applied(self, views: AnyArray) -> AnyArray:
        signs = np.array([-1 if m in self.inverted else 1 for m in self.order], np.float32)
        return np.asarray(views.take(self.order, -1).take(self.order, -2) * np.outer(signs, signs))

    def reordered(self, order: AnyArray | tuple[int, ...]) -> "Rewiring":
        return self._replace(order=tuple(self.order[m] for m in order))


class Rewired(NamedTuple):
    """The simplest of the best, and the `rivals`: single steps that fit as well."""

    rewiring: Rewiring
    fit: Fit
    rivals: list[Rewiring]


def rewired(field: Field, views: AnyArray, fit: Fit, most_steps: int) -> Rewired:
    """`fit` is that of the views as they are."""
    sensors, symmetries = views.shape[-1], _Symmetries(field.distances)
    found = [(Rewiring(tuple(range(sensors))), fit)]
    rewiring, first_steps = found[0][0], []
    for step in range(most_steps):
        suspects = sorted(np.argsort(field.strays(rewiring.applied(views), fit))[-SUSPECTS:])
        tried = [
            rewiring._replace(inverted=rewiring.inverted ^ {rewiring.order[m]}) for m in suspects
        ]
        orders = [_swap(sensors, *pair) for pair in combinations(suspects, 2)]
        orders += _renumberings(sensors) if step == 0 and most_steps > 1 else []
        alike = symmetries.classes(orders)
        tried += [rewiring.reordered(each[0]) for each in alike]
        misfits, places = field.rough(np.array([each.applied(views) for each in tried]))
        best = np.argsort(misfits)[: REFINED if most_steps > 1 else 1]
        fits = [(tried[k], field.fit(tried[k].applied(views), places[k])) for k in best]
        if step == 0:
            twins = {rewiring.reordered(c[0]): list(map(rewiring.reordered, c)) for c in alike}
            first_steps = [(r, f) for each, f in fits for r in twins.get(each, [each])]
        found += fits
        rewiring, better = min(fits, key=lambda each: each[1].misfit)
        if better.misfit > PROGRESS * fit.misfit:
            break
        fit = better
    good = AS_GOOD * min(fit.misfit for _, fit in found)
    rewiring, fit = min(
        (each for each in found if each[1].misfit <= good),
        key=lambda each: (each[0].changes, each[1].misfit),
    )
    most = max(rewiring.changes, 2)
    rivals = [r for r, f in first_steps if f.misfit <= good and r != rewiring and r.changes <= most]
    return Rewired(rewiring, fit, rivals)


class _Symmetries:
    """Orders that leave all distances alike differ by a turn or a mirror, which no data show."""

    def __init__(self, distances: Floats) -> None:
        self._distances = np.rint(distances / distances.max() * 200.3).astype(np.uint8)

    def classes(self, orders: list[AnyArray]) -> list[list[AnyArray]]:
        """Those that are alike together, but for the array's own symmetries."""
        classes: dict[bytes, list[AnyArray]] = {}
        for order in {tuple(each): each for each in orders}.values():
            back = np.argsort(order)
            classes.setdefault(self._distances[np.ix_(back, back)].tobytes(), []).append(order)
        classes.pop(self._distances.tobytes(), None)
        return list(classes.values())


def _swap(sensors: int, one: int, other: int) -> AnyArray:
    order = np.arange(sensors)
    order[[one, other]] = other, one
    return order


def _renumberings(sensors: int) -> list[AnyArray]:
    """Counting from another sensor or backwards, by columns for rows, or to and fro."""
    plain = np.arange(sensors)
    if sensors <= MOST_FOR_EVERY_ORDER:
        return sorted(map(np.array, permutations(plain)), key=lambda o: int(np.sum(o != plain)))
    orders = [np.roll(plain, 1), plain[::-1], plain ^ 1 if sensors % 2 == 0 else plain]
    for rows in (rows for rows in range(2, min(sensors // 2, 16) + 1) if sensors % rows == 0):
        to_and_fro = plain.reshape(rows, -1).copy()
        to_and_fro[1::2] = to_and_fro[1::2, ::-1]
        orders += [plain.reshape(rows, -1).T.ravel(), to_and_fro.ravel(), to_and_fro.T.ravel()]
    return orders + [np.argsort(order) for order in orders]
