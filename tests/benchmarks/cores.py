"""The share of a job's CPU time that cannot run in parallel: that of the main thread, and that under the GIL.

It needs Linux, a C compiler and a Python that is a shared library, since `without_gil.c` is preloaded into it.
"""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from copies import write_plain_corpus
from measure import english, header, options, row, timed, warm_up

PROGRAM = """
import atexit, ctypes, os, time
from retrain.cli.main import main

def note(library=ctypes.CDLL(os.environ.pop("LD_PRELOAD"))):
    parallel = ctypes.c_long.in_dll(library, "nanoseconds_without_gil").value / 1e9
    with open("serial", "w") as file:
        print(time.thread_time(), time.process_time() - time.thread_time() - parallel, file=file)

atexit.register(note)
main()
"""

chosen = options(__doc__)
if sys.platform != "linux" or not shutil.which("cc") or not sysconfig.get_config_var("Py_ENABLE_SHARED"):
    print("skipped: this needs Linux, cc and a shared libpython")
    sys.exit()
library = Path("without_gil.so").resolve()
subprocess.check_call(["cc", "-O2", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("without_gil.c")])
hansards, scale = chosen.shared / "corpora" / "hansards-large", (chosen.pairs or 60_000) / 60_000
raw = "--source", hansards / "strings.txt.gz", "--target", english(hansards), "--tokenize"
jobs = {
    "hansards-large, `--tokenize --sample 50000`": (*raw, "--sample", round(50_000 * scale)),
    "600,000 pairs": write_plain_corpus(chosen.shared, round(600_000 * scale), 600_000),
}
warm_up()
header("`align` on", "CPU s", "main thread", "other threads under the GIL", "together")
for title, job in jobs.items():
    cost = timed(sys.executable, "-c", PROGRAM, "align", *job, "-o", "links.zst", LD_PRELOAD=str(library))
    shares = [float(seconds) / cost.cpu for seconds in Path("serial").read_text().split()]
    row(title, f"{cost.cpu:.0f}", *(f"{share:.2f}" for share in (*shares, sum(shares))))
