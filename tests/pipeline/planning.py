from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.declare import build
from streamdoa.settings.estimation import ArraySettings, EstimatorSettings, FrontEndSettings


def planner(**settings):
    groups = ArraySettings, EstimatorSettings, FrontEndSettings
    return Planner(Setup(*(build(group, settings) for group in groups)))
