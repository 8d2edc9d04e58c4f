from pathlib import Path

# The modelled board has one clock, which the DAC's loop and the ADC's cannot share.
REPLACE = {" --adc bank.toml": ""}


def prepare():
    Path("rig.toml").write_text("[virtual]\n")
