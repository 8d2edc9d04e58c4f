import shutil

from support.manual_files import copy_record


def prepare():
    shutil.copy("bank.toml", "north.toml")
    copy_record("fault")
