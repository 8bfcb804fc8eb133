"""Spoil exports at random, and look for anything but a reading or a refusal.

    python tests/fuzzing.py SECONDS

runs each of PiGGO's own parsers for that long, with a cap on memory and on the time for one file.
"""

import itertools
import re
import sys
import tempfile
import time
import warnings
from pathlib import Path

import exports
import numpy as np
from frames import written
from records import pick

import piggo

OWN = [write for write in exports.WRITERS if write not in (exports.write_op4, exports.write_arrays)]
WORDS = [
    *(b"", b"0", b"-1", b"7", b"1e400", b"1e300", b"1e-320", b"nan", b"inf", b"9" * 30, b"9" * 5000, b"499999", b"1.5"),
    *(b"*", b"**", b"*,", b",", b",,,,,,,,,", b"$", b"%", b"+", b"=", b"'", b'"', b"\t", b"\0", b"\xff\xfe", b"\n"),
    *(
        b"THRU",
        b"GENERATE",
        "²".encode(),
        "٣".encode(),
        b"\n*NODE\n",
        b"\n*PART\n",
        b"\n*END INSTANCE\n",
        b"\n*SYSTEM\n",
    ),
    *(b"\n*NSET,NSET=foot,GENERATE\n1,99999999999\n", b"\n*INCLUDE,INPUT=job.inp\n", b"\nINCLUDE 'model.bdf'\n"),
    *(b"\n*RIGID BODY,REF NODE=1,ROT NODE=1\n", b"\nCORD2R,7,7\n", b"\nSPC1,1,1,1,THRU,99999999999\n", b"\nRBE2\n"),
]


def spoiled(rng, data):
    for _ in range(rng.integers(1, 4)):
        how, parts = rng.integers(6), re.split(rb"(\n)" if rng.random() < 0.4 else rb"([,\s=]+)", data)
        at, other = rng.integers(min(len(parts), pick(rng, [30, 10**9])), size=2)
        parts[at] = [pick(rng, WORDS), pick(rng, WORDS), parts[other], parts[at] * 2, rng.bytes(2), b""][how]
        data = b"".join(parts)
    return data[: rng.integers(len(data) + 1)] if rng.random() < 0.05 else data


def trials(write, seed, count):
    """Yields whether each spoiled export was refused. Any other exception, or a numerical warning, is raised."""
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        description = exports.write_export(rng, folder, exports.drawn_model(rng), write)
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        structure = written(description, folder)
        for _ in range(count):
            whole = (path := pick(rng, files)).read_bytes()
            path.write_bytes(spoiled(rng, whole))
            try:
                with warnings.catch_warnings(action="ignore"):
                    warnings.simplefilter("error", RuntimeWarning)
                    assert np.isfinite(piggo.load_structure(structure).position).all()
                yield False
            except piggo.InputError as error:
                assert name in str(error), error
                yield True
            path.write_bytes(whole)


if __name__ == "__main__":
    import resource
    import signal
    import traceback

    resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30,) * 2)
    signal.signal(signal.SIGALRM, lambda *_: sys.exit("one file took over 10 s"))
    faults = 0
    for write in OWN:
        stop, outcomes = time.monotonic() + float(sys.argv[1]), []
        for seed in itertools.takewhile(lambda _, stop=stop: time.monotonic() < stop, itertools.count(1000)):
            try:
                for outcome in trials(write, seed, 50):
                    signal.alarm(10)
                    outcomes.append(outcome)
            except Exception:
                faults += 1
                print(f"{write.__name__}, seed {seed}:", traceback.format_exc(-2), flush=True)
        print(f"{write.__name__}: {len(outcomes)} files, {sum(outcomes)} refused", flush=True)
    sys.exit(bool(faults))
