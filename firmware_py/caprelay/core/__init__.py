"""Private: the compiled modules, built from ext/caprelay/core, and their type stubs."""
