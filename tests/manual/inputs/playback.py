import shutil


def prepare():
    shutil.copy("hw/bench/rig.toml", "rig.toml")
