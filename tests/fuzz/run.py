"""Fuzz one parser with atheris: `run.py TARGET FOLDER SECONDS`, or `run.py TARGET FILE` to replay an input.

FOLDER keeps the corpus between runs. One input for each distinct failure goes to FOLDER/findings, and
the run goes on, so that a shallow fault does not hide the others.
"""

import logging
import random
import re
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["caprelay"]):
    from caprelay.common.errors import InputError
    from fuzz.targets import TARGETS

_VALUE = re.compile(rb'-?\d[\d.]*(?:e-?\d+)?|"[^"\n]*"|true|false')
_ODD_VALUES = b"""0 -1 1 2 3 0.5 16 255 1000 65536 2147483648 4294967295 99999999999999999999999 1e-300 1e-9 1e9
1e300 1.7e308 1e-320 nan inf -inf true "" "x" "VA" [] [1,2] [0,0] {} 1979-05-27""".split()


def mutate(data, max_size, seed):
    """Flipped bytes seldom get past a parser, so half of the time one value becomes an odd one."""
    chance = random.Random(seed)
    values = list(_VALUE.finditer(data))
    if not values or chance.random() < 0.5:
        return atheris.Mutate(data, max_size)
    value = chance.choice(values)
    odd = chance.choice(_ODD_VALUES) if chance.random() < 0.8 else chance.choice(values)[0]
    return (data[: value.start()] + odd + data[value.end() :])[:max_size]


def fuzz(target, folder, seconds, scratch):
    corpus, findings = folder / "corpus", folder / "findings"
    for each in (corpus, findings):
        each.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds(scratch)):
        (corpus / f"seed-{number}").write_bytes(seed)
    words = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in (*target.words, "0"))
    (folder / "words").write_text("".join(f'"{word}"\n' for word in words))

    def run(data):
        try:
            target.run(data, scratch)
        except InputError:
            pass
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = next((frame for frame in reversed(frames) if "caprelay/" in frame.filename), frames[-1])
            finding = findings / f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            if not finding.exists():
                finding.write_bytes(data)
                traceback.print_exc()

    options = [f"-max_total_time={seconds}", "-timeout=30", "-rss_limit_mb=1024", "-max_len=16384", "-verbosity=0"]
    options += [f"-dict={folder / 'words'}", f"-artifact_prefix={findings}/", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], str(corpus), *options], run, custom_mutator=mutate)
    atheris.Fuzz()


def main():
    target, path = TARGETS[sys.argv[1]], Path(sys.argv[2])
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("error", RuntimeWarning)  # numpy's word for an overflow that nobody expected
    if path.is_file():
        with tempfile.TemporaryDirectory() as scratch:
            target.run(path.read_bytes(), Path(scratch))
    else:
        # libFuzzer ends the process itself, so nothing would remove a temporary folder.
        (path / "scratch").mkdir(parents=True, exist_ok=True)
        fuzz(target, path, int(sys.argv[3]), path / "scratch")


if __name__ == "__main__":
    main()
