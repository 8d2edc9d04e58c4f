"""The journal's stored form, which any process may read."""
