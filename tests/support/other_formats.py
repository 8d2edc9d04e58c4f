"""SEL reports and zip archives, made without the product."""

import zipfile


def _summed(*fields):
    body = "".join(f"{field}," for field in fields)
    return f'{body}"{sum(body.encode()) & 0xFFFF:04X}"\r\n'


def cev(values, *, labels=("VA(kV)", "VB(kV)"), per_cycle=64, trigger=100, frequency="60.00"):
    """The bits come every fourth row. 52A is on throughout, and TRIP from the trigger.

    `values` are instantaneous, and are written as a relay does: divided by the root of 2.
    """
    text = _summed('"FID"') + _summed('"FID=SEL-351S-7-R500-V0-Z100100-D20100101"')
    text += _summed(*(f'"{part}"' for part in ("MONTH", "DAY", "YEAR", "HOUR", "MIN", "SEC", "MSEC")))
    text += _summed(6, 2, 2026, 12, 0, 1, 250)
    text += _summed('"FREQ"', '"SAM/CYC_A"', '"SAM/CYC_D"', '"NUM_OF_CYC"', '"EVENT"')
    text += _summed(frequency, per_cycle, per_cycle // 4, len(values) / per_cycle, '"AG T"')
    text += _summed(*(f'"{label}"' for label in labels), '"TRIG"', '"52A * * * * * * * * TRIP * * * * * *"')
    for row, cells in enumerate(values):
        bits = "" if row % 4 else "8040" if row >= trigger else "8000"
        text += _summed(*(f"{cell / 2**0.5:.5f}" for cell in cells), ">" if row == trigger else " ", f'"{bits}"')
    return f'\x02{text}{_summed(chr(34) + "SETTINGS" + chr(34))}"RID =BANK 1\r\n1,2,3\r\n","1234"\r\n\x03'


def zipped(path, files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path
