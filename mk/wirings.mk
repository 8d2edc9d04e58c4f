.PHONY: campaign-wirings diagrams

campaign-wirings: env ## Random standing ground faults, switched steps, and banks with a neutral input alone
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON) tests/benchmarks/wirings.py $(or $(RUNS),200) $(or $(FIRST),0)

diagrams: env ## Draw the manual's diagram of each connection again
	PYTHONPATH=tests $(PYTHON) -m support.diagrams
