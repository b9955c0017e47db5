"""Work in a thread that a limit has left behind."""

import subprocess
import sys

SCRIPT = """
import threading, time
from pyomo_nsolve.linalg.waiting import patiently, watched_by

def out_of_time():
    raise TimeoutError

def work():
    threading.main_thread().join()
    time.sleep(0.2)
    print("finished", flush=True)

try:
    with watched_by(out_of_time):
        patiently(work)
except TimeoutError:
    print("stopped", flush=True)
"""


def test_the_process_outlives_it():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stdout.split()) == (0, ["stopped", "finished"])
