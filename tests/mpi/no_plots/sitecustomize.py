"""Hide Matplotlib from the jobs that tests launch: a report costs more than most of their runs."""

import sys

sys.modules["matplotlib"] = None
