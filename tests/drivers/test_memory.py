"""The start's memory is given back, and the libraries still work."""

import subprocess
import sys

PROGRAM = """
import hashlib, re, numpy as np
from caprelay.drivers.memory import release_library_pages
def mapped_kb():
    return int(re.search(r"RssFile:\\s+(\\d+)", open("/proc/self/status").read())[1])
def work():
    return hashlib.sha256(np.linalg.pinv(np.vander([1.0, 2, 3]))).hexdigest()
expected, before_kb = work(), mapped_kb()
release_library_pages()
print(before_kb - mapped_kb() > 2000, work() == expected)
"""


def test_library_pages_are_released_and_come_back_when_they_are_used():
    assert subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).split() == ["True", "True"]
