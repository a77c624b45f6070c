from streamdoa.cli import help, options
from streamdoa.errors import ServiceError
from streamdoa.logs import log
from streamdoa.node.in_force import checked_planner
from streamdoa.offline.chosen import PIPELINE, ChosenSettings
from streamdoa.separation.separator import warm_up_for
from streamdoa.settings.service import SeparateSettings
from streamdoa.transport.link import can_batch


@help.command(
    "warm",
    {
        "For a small array": "--sensors 5 --radius 0.4 --integrate 250",
        "For a node's settings": "--config systemd/example.toml",
    },
)
@options.settings(*PIPELINE, SeparateSettings)
def command(chosen: ChosenSettings) -> None:
    """Compile the kernels that these settings need, so that the first start is quick."""
    estimator = (planner := checked_planner(chosen.setup())).warm_up()
    if planner.takes_runs:
        can_batch()
    if chosen[SeparateSettings].separate:
        warm_up_for(estimator)
    from streamdoa.compiler.cache import cache_folder

    if (folder := cache_folder()) is None:
        raise ServiceError("no folder can hold the kernels: set NUMBA_CACHE_DIR to a writable one")
    log.info("the kernels are in %s", folder)
