"""A modelled sound interface named `bench`, with output n wired to input n, behind the real libasound."""

import atexit
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

CHANNELS, RATE_HZ = 10, 48_000


@functools.cache
def _plugin():
    folder = tempfile.mkdtemp(prefix="sound-card-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    subprocess.run(["cc", "-O2", "-Wall", "-Wextra", "-shared", "-fPIC", "-DPIC", "-o", f"{folder}/card.so",
                    Path(__file__).with_suffix(".c"), "-lasound", "-lm"], check=True)
    return f"{folder}/card.so"


class SoundCard:
    """The options are in sound_card.c. A process that is started here sees no other sound device."""

    def __init__(self, folder, **options):
        self._config, self._cable = folder / "asound.conf", folder / "cable"
        self.options = {"format": "S24_3LE", "rate_hz": RATE_HZ, "coupling_hz": 4, "latency": 173, "speed": 4,
                        **options}

    @property
    def played(self):
        return np.fromfile(self._cable, np.float32).reshape(-1, CHANNELS)

    def feed(self, levels):
        """Shares of full scale at the first inputs."""
        np.pad(levels, ((0, 0), (0, CHANNELS - levels.shape[1]))).astype(np.float32).tofile(self._cable)

    def start(self, *arguments):
        settings = " ".join(f"{key} {value}" for key, value in self.options.items())
        self._config.write_text(f'pcm_type.sound_card {{ lib "{_plugin()}" }}\n'
                                f'pcm.bench {{ type sound_card cable "{self._cable}" {settings} }}\n')
        return subprocess.Popen([sys.executable, *map(str, arguments)], text=True, stdout=subprocess.PIPE,
                                stderr=subprocess.PIPE, env={**os.environ, "ALSA_CONFIG_PATH": str(self._config)})

    def python(self, *arguments):
        with self.start(*arguments) as process:
            try:
                output = process.communicate(timeout=120)
            finally:
                process.kill()
        assert "Traceback" not in output[1], output[1]
        return subprocess.CompletedProcess(arguments, process.returncode, *output)

    def caprelay(self, *arguments):
        return self.python("-m", "caprelay", *arguments)
