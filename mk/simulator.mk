.PHONY: campaign campaign-healthy campaign-quiet published-cases delay-plot simulator-speed simulator-ngspice

# The matrices are small, and threads would only wait for each other.
SIMULATE = PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON)

campaign: env ## Score the relay on 2,000 random simulations; RUNS="17 --show" repeats one
	$(SIMULATE) tests/benchmarks/campaign.py $(or $(RUNS),0-1999)

campaign-healthy: env ## 200 simulated hours of healthy banks, which must give no confirmed failure or trip
	$(SIMULATE) tests/benchmarks/campaign.py --healthy 3600 $(or $(RUNS),0-199)

campaign-quiet: env ## 24 simulated hours of healthy banks under system disturbances, which must give no event
	$(SIMULATE) tests/benchmarks/campaign.py --healthy 3600 --quiet $(or $(RUNS),0-23)

published-cases: env ## Score caprelay and the published methods on the thesis's 47 cases, simulated
	$(SIMULATE) tests/benchmarks/published_cases.py

delay-plot: env ## Draw delay against noise, beside the published method and the bound
	$(SIMULATE) tests/benchmarks/delay_against_noise.py docs/delay-against-noise.svg

simulator-speed: env ## Time the simulator
	$(SIMULATE) tests/benchmarks/simulator_speed.py

simulator-ngspice: env ## Show how closely the simulator agrees with ngspice on each connection
	mk/apt-install ngspice
	$(SIMULATE) -m pytest -qs tests/simulator/test_against_ngspice.py
