"""Consecutive messages of one topic and one size, kept together so that each costs no object."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

# Larger payloads stay apart: copying them would cost more than handling each.
LARGEST_BUNDLED = 16 << 10


@dataclass(slots=True)
class Bundle:
    """Each message is the parts of `head`, and then its own share of `payloads`."""

    head: list[bytes]
    payloads: bytes
    messages: int = 1

    def message(self, number: int) -> list[bytes]:
        size = len(self.payloads) // self.messages
        return [*self.head, self.payloads[number * size : (number + 1) * size]]

    def __iter__(self) -> Iterator[list[bytes]]:
        return map(self.message, range(self.messages))

    def after(self, messages: int) -> "Bundle":
        start = messages * len(self.payloads) // self.messages
        return Bundle(self.head, self.payloads[start:], self.messages - messages)


def bundled(messages: Iterable[list[bytes]]) -> list[Bundle]:
    bundles: list[Bundle] = []
    for (head, size), alike in groupby(messages, lambda parts: (parts[:-1], len(parts[-1]))):
        payloads = [parts[-1] for parts in alike]
        if size <= LARGEST_BUNDLED:
            bundles.append(Bundle(head, b"".join(payloads), len(payloads)))
        else:
            bundles += [Bundle(head, payload) for payload in payloads]
    return bundles
