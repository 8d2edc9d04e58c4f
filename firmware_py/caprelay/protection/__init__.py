"""Private: type stubs of the compiled protection functions, built from ext/caprelay/protection."""
