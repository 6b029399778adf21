"""The simulators as cases. Four agents share each budget. To run one by hand:

from tests.benchmarks.simulators.suites import TUNING

case = TUNING[0]
case.gap(case.simulate(seed=0, agents=4).x) / case.best_peer_gap()
"""

from . import tuning, unseen
from .case import SimulatorCase

TUNING = [SimulatorCase(simulator) for simulator in tuning.SIMULATORS]
UNSEEN = [SimulatorCase(simulator) for simulator in unseen.SIMULATORS]
