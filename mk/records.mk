.PHONY: record-speed

record-speed: env ## time the COMTRADE reader and writer on long records
	$(PYTHON) tests/benchmarks/record_speed.py
