.PHONY: bench-svc campaign-svc

bench-svc: env ## Time the whole example SVC, from memory, a record and a capture
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON) tests/benchmarks/svc_speed.py

campaign-svc: env ## Random faults on the example SVC: each must operate its own zone only (a minute or two)
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON) tests/benchmarks/svc_campaign.py
