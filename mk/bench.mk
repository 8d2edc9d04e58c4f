.PHONY: rig-figures

rig-figures: env ## Measure the virtual rig's response, and the published cases against jitter
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON) tests/benchmarks/rig_figures.py
