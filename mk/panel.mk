.PHONY: lab panel-clients panel-screenshot

lab: build ## Open the panel on a live simulated bank
	@$(CAPRELAY) lab

panel-clients: env ## Check that fifty clients of the panel lose the loop no block (LOAD_S=20)
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(PYTHON) tests/benchmarks/panel_clients.py $(LOAD_S)

panel-screenshot: env ## Take docs/panel.png again
	mk/apt-install chromium
	PYTHONPATH=tests $(PYTHON) tests/benchmarks/panel_screenshot.py docs/panel.png
