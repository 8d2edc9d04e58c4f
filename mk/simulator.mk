.PHONY: campaign campaign-healthy

# The matrices are small, and threads would only wait for each other.
SIMULATE = PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON)

campaign: env ## score the relay on 2,000 random simulations; RUNS="17 --show" repeats one
	$(SIMULATE) tests/benchmarks/campaign.py $(or $(RUNS),0-1999)

campaign-healthy: env ## 24 simulated hours of healthy banks, which must give no event
	$(SIMULATE) tests/benchmarks/campaign.py --healthy 3600 $(or $(RUNS),0-23)
