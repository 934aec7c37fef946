"""The long sweep: ``python -m tests.sweep FIRST LAST`` checks those seeds and lists what fails."""

import sys
import warnings
from collections import Counter

from lqmanifolds.linalg.threads import one_thread
from tests.sweep.cases import Case
from tests.sweep.checks import check

warnings.simplefilter("error", RuntimeWarning)
outcomes = Counter()
with one_thread():
    for seed in range(*map(int, sys.argv[1:])):
        try:
            outcomes[check(seed)] += 1
        except Exception as error:
            outcomes["FAILED"] += 1
            print(f"{seed} ({Case.drawn(seed).name}): {error!r}", flush=True)
print(dict(outcomes))
sys.exit("FAILED" in outcomes)
