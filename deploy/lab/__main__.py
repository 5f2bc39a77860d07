"""usage: python3 -m lab FUNCTION JSON_ARGUMENTS
How deploy/testbed calls a function on the client host."""

import json
import sys

from . import drill, hierarchy, measure
from .compare import schedule
from .control import Failure, agent

FUNCTIONS = {
    "await_ready": hierarchy.await_ready, "shape": agent("wan").shape, "measure": measure.main,
    "compare": schedule.main,
    "prepare": drill.prepare, "cut_and_heal": drill.cut_and_heal,
    "without_parent": drill.without_parent, "with_parent_back": drill.with_parent_back,
}

try:
    FUNCTIONS[sys.argv[1]](*json.loads(sys.argv[2]))
except Failure as failure:
    sys.exit(f"\ntestbed: {failure}")
