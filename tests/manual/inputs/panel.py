from pathlib import Path

from support.manual_files import append

# The page starts the relay before it makes the password, so the test's relay has both from the start.
REPLACE = {"PASSWORD": "$(cat panel-password)", "B-left": "B", "curl ": "curl --fail-with-body "}


def prepare():
    Path("panel-password").write_text("the first password\n")
    append("bank.toml", '[panel]\npassword_file = "panel-password"')
