"""IEC 61850: Sampled Values in, GOOSE in and out, and the ICD file."""
