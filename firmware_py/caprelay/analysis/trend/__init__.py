"""The slow estimator, which compares a bank with itself across days: for `history` and the running relay."""
