"""The baselines for the node. They estimate nothing.

`relay.py SOURCE relay` unpacks each frame and packs a reply, with pyzmq and msgpack.
`relay.py SOURCE proxy` is libzmq's own proxy, which passes frames on without Python.
"""

import sys

import msgpack
import zmq

source, kind = sys.argv[1:]
context = zmq.Context()
frames = context.socket(zmq.XSUB if kind == "proxy" else zmq.SUB)
results = context.socket(zmq.XPUB)
results.xpub_nodrop = 1
results.bind("tcp://127.0.0.1:*")
print(f"results on {results.last_endpoint.decode()}", file=sys.stderr, flush=True)
results.recv()
frames.connect(source)
if kind == "proxy":
    frames.send(b"\1")
    zmq.proxy(frames, results)
frames.subscribe(b"")
while True:
    topic, payload = frames.recv_multipart()
    frame = msgpack.unpackb(payload)
    results.send_multipart([b"doa", msgpack.packb({"seq": frame["seq"], "count": 0})])
