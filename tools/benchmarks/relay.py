"""The baselines for the node.

`relay.py SOURCE relay` unpacks each frame and packs a reply, with pyzmq and msgpack.
`relay.py SOURCE proxy` is libzmq's own proxy, which passes frames on without Python.
`relay.py SOURCE estimator` is the relay with one call of `estimate`, and no checks or accounts.
"""

import sys

import msgpack
import zmq


def estimate_for_ever(frames, results):
    import numpy as np

    from streamdoa import Estimator, SensorArray

    estimator = None
    while True:
        frame = msgpack.unpackb(frames.recv_multipart()[1])
        y = np.frombuffer(frame["data"], np.complex64)
        estimator = estimator or Estimator(SensorArray.ula(len(y)))
        fields = vars(estimator.estimate(y)).items()
        result = {key: np.asarray(value).tolist() for key, value in fields if value is not None}
        results.send_multipart([b"doa", msgpack.packb(result)])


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
if kind == "estimator":
    estimate_for_ever(frames, results)
while True:
    topic, payload = frames.recv_multipart()
    frame = msgpack.unpackb(payload)
    results.send_multipart([b"doa", msgpack.packb({"seq": frame["seq"], "count": 0})])
