"""python -m caprelay.hw.design FOLDER [BATTERY_VOLTS]"""

import sys
from pathlib import Path

from .files import all_files

for path, text in all_files(*map(int, sys.argv[2:3])).items():
    (sys.argv[1] / path).parent.mkdir(exist_ok=True)
    Path(sys.argv[1], path).write_text(text, encoding="utf-8")
