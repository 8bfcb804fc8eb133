"""Ten hours of an 8-storey building at 100 Hz, from the command line."""

import tempfile
from pathlib import Path

import common  # first: it sets the threads
from building_files import piggo_command, write_record, write_structure

with tempfile.TemporaryDirectory() as folder:
    write_structure(Path(folder, "s.yaml"))
    write_record(Path(folder, "r.csv"), 36_000)
    for suffix in ("parquet", "mat"):
        taken, peak = common.command(piggo_command(f"estimate s.yaml r.csv --causal -o e.{suffix}"), folder)
        Path(folder, f"e.{suffix}").unlink()
        common.report(f"ten hours to .{suffix}: time", taken, "s")
        common.report(f"ten hours to .{suffix}: peak memory", peak, "GB", most=0.5)
common.finish()
