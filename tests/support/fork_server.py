"""Runs `python -m piggo.run` for each line that it reads, in a fork of a process that has imported torch already.

Those imports take most of a small job's time. Nothing of PiGGO, Hydra or W&B is imported before the fork.
"""

import gc
import json
import os
import runpy
import signal
import sys

gc.disable()
import pytorch_lightning  # noqa: E402, F401
import torch_geometric  # noqa: E402, F401

gc.freeze()
gc.enable()

while line := sys.stdin.readline():
    if (child := os.fork()) == 0:
        break
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
else:
    sys.exit()

folder, arguments, environment, output = json.loads(line)
os.setsid()
signal.alarm(600)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
for stream in (1, 2):
    os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), stream)
os.environ.clear()
os.environ.update(environment)
os.chdir(folder)
sys.path[0], sys.argv[1:] = folder, arguments
runpy.run_module("piggo.run", run_name="__main__", alter_sys=True)
