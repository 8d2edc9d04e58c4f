.PHONY: point-tables scada-clients

point-tables: env ## Write the tables of docs/points.md from the description of the points
	PYTHONPATH=tests $(PYTHON) -m support.point_tables

scada-clients: env ## Flood every port of a running relay, and measure its memory and its loop (LOAD_S=6)
	PYTHONPATH=tests $(PYTHON) tests/benchmarks/scada_clients.py $(LOAD_S)
