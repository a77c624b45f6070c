"""The baseline for the node: a bare pyzmq and msgpack relay that estimates nothing."""

import sys

import msgpack
import zmq

context = zmq.Context()
frames, results = context.socket(zmq.SUB), context.socket(zmq.XPUB)
results.xpub_nodrop = 1
results.bind("tcp://127.0.0.1:*")
print(f"results on {results.last_endpoint.decode()}", file=sys.stderr, flush=True)
results.recv()
frames.subscribe(b"")
frames.connect(sys.argv[1])
while True:
    topic, payload = frames.recv_multipart()
    frame = msgpack.unpackb(payload)
    results.send_multipart([b"doa", msgpack.packb({"seq": frame["seq"], "count": 0})])
