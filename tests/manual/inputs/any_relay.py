from support.fake_board import FakeBoard

# No relay is wired to the modelled board, so one short test is enough, and it must find that nothing responds.
REPLACE = {"--serial 123456": "--serial 123456 --only '50P time'"}


def statuses(line):
    return [1] * ("--serial" in line)


def board(folder, words):
    return FakeBoard(folder, dac1="dac") if "--serial" in words else None
