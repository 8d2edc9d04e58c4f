"""Private: type stubs of the compiled engine and measurement, built from ext/caprelay/core."""
