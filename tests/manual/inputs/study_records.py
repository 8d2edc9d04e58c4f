import shlex
import sys

# The test stays in one folder, and its shell has no activated environment.
REPLACE = {"../examples": "examples", "do caprelay": f"do {shlex.quote(sys.executable)} -m caprelay"}
