from support.manual_files import copy_record

NOT_RUN = {"PYTHONPATH=tests": "it takes a finding of the fuzzer; tests/fuzz runs the targets"}


def prepare():
    copy_record("fault")
