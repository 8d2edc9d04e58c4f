"""Private: type stubs of the compiled locator, built from ext/caprelay/locator."""
