"""What a node refuses. docs/operations.md lists these for users."""

MIB = 1 << 20

# KrakenSDR's frames are 40 MiB.
MAX_MESSAGE_MIB = 48
# For libzmq's queue, if every message were of the largest size. A lossless node pauses its reading
# all the time, and each refill of a short queue costs a thread switch.
SOCKET_QUEUE_MIB, LOSSLESS_SOCKET_QUEUE_MIB = 768, 3072
MAX_PARTS = 2
MAX_TOPIC_BYTES = 255
MAX_STREAMS = 1024
# A stream this long silent gives up its place when a new one needs it.
STREAM_IDLE_NS = 60 * 10**9
# Unknown keys may hold anything within these.
MAX_CONTAINER_LENGTH = 16_384
MAX_MESSAGE_VALUES = 100_000
# The samples behind one result, and those kept between frames for all streams together.
MAX_WINDOW_BYTES = 64 * MIB
MAX_CARRIED_BYTES = 128 * MIB
# Estimators that are kept for frequencies and positions that may come again.
MAX_ESTIMATORS, MAX_ESTIMATOR_BYTES = 256, 512 * MIB
# What separation keeps for one stream or channel.
MAX_SEPARATOR_BYTES = 1024 * MIB
# Leaves room in 64 bits to add the offset of a snapshot within its frame.
MAX_TIME_NS = 2**63 - 2**58
