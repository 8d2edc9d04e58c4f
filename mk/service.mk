.PHONY: kill-campaign journal-scale

kill-campaign: env ## Kill the relay or the broker 200 times, and check the history (ROUNDS=200 SEED=0)
	mk/apt-install $(shell cat mk/service.apt)
	PYTHONPATH=tests $(PYTHON) tests/benchmarks/kill_campaign.py $(or $(ROUNDS),200) $(SEED)

journal-scale: env ## Time a backlog of 10,000 events and a journal of a million
	mk/apt-install $(shell cat mk/service.apt)
	PYTHONPATH=tests $(PYTHON) tests/benchmarks/journal_scale.py
