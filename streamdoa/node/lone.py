"""A lone snapshot that finds the node idle is answered at once.

Queues, batches and columns of results are there to share a cost among many snapshots. For one,
they would take longer than the estimate and the sockets together.
"""

from typing import Any

import msgpack
import numpy as np

from streamdoa.estimation.estimates import GOOD_FIT, Estimate
from streamdoa.node.jobs import Job
from streamdoa.node.pool import INLINE_SECONDS
from streamdoa.pipeline.plan import Plan
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.processor import compass
from streamdoa.pipeline.segmenter import Segment
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import VERSION
from streamdoa.wire.results import Result


class LoneSnapshots:
    """For the loop's thread. `keep_maps` is as for a `JobRunner`."""

    def __init__(self, keep_maps: bool) -> None:
        self._keep_maps, self._pack = keep_maps, msgpack.Packer().pack

    def finished_job(self, frame: Frame, planner: Planner) -> Job | None:
        """None leaves the frame to the usual path, which also names any fault."""
        try:
            if not _is_simple(frame, plan := planner.plan_for(frame)):
                return None
            estimator: Any = plan.channels[0].estimator.get()
            segment = Segment(frame, frame.data, 1, plan)
            result = _result_of(segment, estimator.estimate(frame.samples()[0]))
        except Exception:
            return None
        maps, counts = [result] * self._keep_maps, [result["count"]]
        job = Job([segment], payloads=[self._pack(result)], maps=maps, source_counts=counts)
        job.doubted = len([fit for fit in result.get("fit", ()) if fit < GOOD_FIT])
        return job


def _is_simple(frame: Frame, plan: Plan) -> bool:
    """Whether it is one result by itself, is quick, and has no location."""
    channel = plan.channels[0]
    return (
        frame.snapshots == plan.windows.span == 1
        and not (frame.next_part or frame.location or plan.location)
        and not (plan.removes_dc or channel.band)
        and channel.estimator.built is not None
        and channel.estimator.worst_case_s < INLINE_SECONDS
    )


def _result_of(segment: Segment, found: Estimate) -> Result:
    frame, frequency = segment.frame, segment.plan.channels[0].frequency
    result = {
        "v": VERSION,
        "stream": frame.stream,
        "seq": frame.seq,
        "index": 0,
        "t_ns": frame.t_ns,
    }
    for name, value in vars(found).items():
        if value is not None:
            result[name] = value.tolist() if type(value) is np.ndarray else value
    if frequency is not None:
        result["frequency"] = float(frequency)
    if (heading_deg := segment.heading_deg) is not None:
        result["heading_deg"], bearings = compass(heading_deg, found.doa_deg)
        result["bearing_deg"] = bearings.tolist()
    return result
