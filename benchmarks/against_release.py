"""`fit` and `estimate` on case folders, over the CPU time that another checkout of PiGGO takes for them.

    against_release.py CHECKOUT CASE_FOLDER...

The two take turns on one core. Each first loads its kernels on the case's first samples; if any may be left to
compile, run it twice.
"""

import os
import subprocess
import sys
from pathlib import Path

import common  # first: it sets the threads

WORK = """
import sys, time, warnings
import piggo
warnings.simplefilter("ignore")
train, test = (piggo.load_structure(f"{sys.argv[1]}/{name}.yaml") for name in ("train", "test"))
records = [piggo.load_record(f"{sys.argv[1]}/{name}.csv", s) for name, s in (("train", train), ("test", test))]
piggo.estimate(train, records[0].window(0, 260), piggo.fit(train, records[0].window(0, 40), epochs=1))
start = time.process_time()
piggo.estimate(test, records[1], piggo.fit(train, records[0]))
print(time.process_time() - start)
"""


def cpu_seconds(checkout, case):
    line, environment = [sys.executable, "-c", WORK, str(case.resolve())], os.environ | {"PYTHONPATH": str(checkout)}
    return float(subprocess.run(line, cwd=checkout, env=environment, check=True, stdout=subprocess.PIPE).stdout)


if len(sys.argv) < 3:
    sys.exit(__doc__)
for case in map(Path, sys.argv[2:]):
    theirs, ours = (
        cpu_seconds(checkout.resolve(), case) for checkout in (Path(sys.argv[1]), Path(__file__).parents[1])
    )
    common.report(f"{case.name} ({ours:.0f} s): over the other checkout's {theirs:.0f} s", ours / theirs, "x", most=0.2)
common.finish()
