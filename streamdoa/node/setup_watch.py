"""The quick check of the set-up, on a thread beside the loop."""

import threading

from streamdoa.checking.excerpt import Excerpt
from streamdoa.checking.watch import Watch
from streamdoa.node.builder import Builder
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.segmenter import Segment


class SetupWatch:
    """`cause` holds until a later look can tell. Make another for new settings."""

    def __init__(self, builder: Builder) -> None:
        self._builder, self._watch, self.cause = builder, Watch(), ""

    def offer(self, segments: list[Segment], planner: Planner) -> None:
        if excerpt := self._watch.offer(segments):
            arguments = excerpt, planner
            threading.Thread(target=self._look, args=arguments, name="check", daemon=True).start()

    def _look(self, excerpt: Excerpt, planner: Planner) -> None:
        with self._builder.giving_way():
            text = self._watch.look(excerpt, planner)
        self.cause = self.cause if text is None else text
