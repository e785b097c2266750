"""Processor time and memory."""

import re
import time
from pathlib import Path


def timed(function, *arguments, **options):
    """What `function` returns, and the seconds of processor time that it took."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def peak_megabytes():
    """Of this process alone. ``ru_maxrss`` would start from its parent's."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6
