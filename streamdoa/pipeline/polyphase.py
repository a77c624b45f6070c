"""Decimating filters for several channels at once, in single precision.

A filter that is P outputs long is a matrix of P × D taps, where D is the decimation. Its rows are
smooth, so a few shapes span them all. Each block of D samples is then projected on R shapes once,
for D·R products in place of D·P, and an output is a short sum over the last P blocks' projections.

A channel has 2·R lanes: the real and the imaginary part of each shape, with its mixer folded in.
"""

from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, kernel
from streamdoa.compiler.pinned import pin
from streamdoa.compiler.tables import CACHE_LINE_BYTES, complex_table, table_of
from streamdoa.estimation.checks import AnyArray

# What the shapes leave of the taps is then 90 dB down.
SHAPES = 6
LINE_VALUES = CACHE_LINE_BYTES // 8


class Bank(NamedTuple):
    shapes: AnyArray  # A row for each place in a block.
    weights: AnyArray  # A row for each of an output's blocks.
    last_taps: AnyArray  # For each channel: one more sample follows the last block.
    channel_lanes: int


def new_bank(lowpass: AnyArray, decimation: int, mixers: AnyArray) -> Bank:
    """`lowpass` has P·D + 1 taps, and a row of `mixers` has a channel's phasor at each."""
    left, sizes, shapes = np.linalg.svd(lowpass[:-1].reshape(-1, decimation), full_matrices=False)
    weights, shapes = (left * sizes)[:, :SHAPES], shapes[:SHAPES].T
    mixed = shapes[:, None] * (mixers[:, :decimation] / mixers[:, :1]).T[..., None]
    turned = weights[:, None] * mixers[:, :-1:decimation].T[..., None]
    bank = Bank(
        table_of(np.dstack([mixed.real, mixed.imag]).reshape(decimation, -1), np.float32),
        table_of(np.dstack([turned, 1j * turned]).reshape(len(weights), -1), np.float32),
        (lowpass[-1] * mixers[:, -1]).astype(np.complex64),
        2 * shapes.shape[1],
    )
    return pin(bank)


def filtered(bank: Bank, samples: AnyArray, shape: tuple[int, int, int], blocks: int) -> AnyArray:
    """Of shape (channels, outputs, sensors). No output depends on where the samples begin."""
    channels, _, sensors = shape
    steady = np.ascontiguousarray(samples, np.complex64).view()
    steady.flags.writeable = False  # Numba would compile the kernel for both kinds.
    recent = complex_table(blocks * sensors + 1, 2 * SHAPES * channels, np.float32)
    _filter(steady, bank, recent, outputs := np.empty(shape, np.complex64))
    return outputs


@kernel
def _filter(samples: AnyArray, bank: Bank, recent: AnyArray, outputs: AnyArray) -> None:
    decimation, blocks, sensors = len(bank.shapes), len(bank.weights), samples.shape[1]
    for block in range(outputs.shape[1] + blocks - 1):
        for sensor in range(sensors):
            # The first sensor's turn would wait for all of a block, so each fetches a share ahead.
            for value in range(sensor * decimation, (sensor + 1) * decimation, LINE_VALUES):
                lanes.prefetch(samples, (block + 2) * decimation, value)
            _project(
                samples, bank, block * decimation, sensor, recent, sensor * blocks + block % blocks
            )
        for sensor in range(sensors if block >= blocks - 1 else 0):
            _combine(bank, recent, sensor * blocks, (block + 1) % blocks)
            following = lanes.item(samples, (block + 1) * decimation, sensor)
            for channel in range(len(outputs)):
                total = following * bank.last_taps[channel]
                for lane in range(channel * bank.channel_lanes, (channel + 1) * bank.channel_lanes):
                    total += lanes.entry(recent, len(recent) - 1, lane)
                outputs[channel, block - blocks + 1, sensor] = total


@inlined
def _project(
    samples: AnyArray, bank: Bank, first: int, sensor: int, recent: AnyArray, row: int
) -> None:
    shapes, last = bank.shapes, len(bank.shapes) - 1
    for at in range(0, shapes.shape[1], lanes.lane_count(shapes)):
        even, odd = lanes.zeros(recent), lanes.zeros(recent)  # One sum would wait for each product.
        for place in range(0, last, 2):
            even += lanes.load(shapes, place, at) * lanes.item(samples, first + place, sensor)
            odd += lanes.load(shapes, place + 1, at) * lanes.item(
                samples, first + place + 1, sensor
            )
        if last % 2 == 0:
            even += lanes.load(shapes, last, at) * lanes.item(samples, first + last, sensor)
        lanes.store(recent, row, at, even + odd)


@inlined
def _combine(bank: Bank, recent: AnyArray, first_row: int, oldest: int) -> None:
    """Put each lane's share of the output into the last row."""
    blocks = len(bank.weights)
    for at in range(0, bank.shapes.shape[1], lanes.lane_count(recent)):
        summed, place = lanes.zeros(recent), oldest
        for block in range(blocks):
            summed += lanes.load(bank.weights, block, at) * lanes.load(
                recent, first_row + place, at
            )
            place = place + 1 if place + 1 < blocks else 0
        lanes.store(recent, len(recent) - 1, at, summed)
