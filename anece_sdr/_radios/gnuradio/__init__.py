"""`--backend gnuradio`: the experiment's samples carried by real flowgraphs."""

from ..._config import Hardware, Scenario
from ..._simulator import World
from ..gnuradio_check import require_gnuradio
from ..interface import Radios


def simulated_radios(world: World) -> Radios:
    require_gnuradio()
    from .exchanges import SimulatedFlowgraph

    return SimulatedFlowgraph(world)


def make_radios(scenario: Scenario, hardware: Hardware) -> Radios:
    require_gnuradio()
    from .exchanges import UsrpFlowgraph
    from .plutos import PlutoFlowgraph

    kind = PlutoFlowgraph if hardware.bench.driver == "pluto" else UsrpFlowgraph
    return kind(scenario, hardware)
