PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
DATA ?= ../shared/data/cells
CELLS = service/cellgauge/cell/builtin

.PHONY: demo test test-system lint bench cells

demo: $(VENV)/.demo
	$(BIN)/cellgauge demo $(ARGS)

test: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal -m "not system" $(ARGS)

# Each of these compiles every kernel afresh, for a new install or for a virtual machine.
test-system: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal -m system $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

# Rebuilds the built-in cells from the public data that docs/model.md credits, which is not part of
# this project. DATA names it: a folder per cell, of CSV files with the columns
# time_s,current_a,voltage_v,temperature_c,charge_ah.
cells: $(VENV)/.lab
	$(BIN)/cellgauge fit $(DATA)/samsung_30t/[cd]*.gz $(DATA)/samsung_30t/hppc_* \
		$(DATA)/samsung_30t/mixed1_* --capacity-ah 3.0 --no-report --out $(CELLS)/samsung-30t.toml \
		--source "P. Kollmeyer and M. Skells (2020), Samsung INR21700 30T 3Ah Li-ion Battery Data, doi:10.17632/9xyvy2njj3"
	$(BIN)/cellgauge fit $(DATA)/panasonic_18650pf/hppc_filled_* \
		$(filter-out %trise_10C.csv.gz %trise_-20C.csv.gz,$(sort $(wildcard $(DATA)/panasonic_18650pf/cycle*))) \
		--capacity-ah 2.9 --no-report --out $(CELLS)/panasonic-18650pf.toml \
		--source "P. Kollmeyer (2018), Panasonic 18650PF Li-ion Battery Data, doi:10.17632/wykht8y7tg.1"
	$(BIN)/cellgauge fit $(DATA)/a123_plett_lfp/ocv_* \
		$(foreach t,-25 -15 5 25 45,$(DATA)/a123_plett_lfp/dyn_$(t)C.csv.gz) \
		--capacity-ah 2.06 --no-report --out $(CELLS)/a123-lfp.toml \
		--source "G. Plett, A123 data in the ESC toolbox, University of Colorado Colorado Springs"
	$(BIN)/python -m cellgauge.lab.fit.generic

# A stamp for each set of extras, so that each target installs only what it needs.
$(VENV)/.%: pyproject.toml
	@echo "Installing cellgauge[$*] into $(VENV). This happens once."
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install $(if $(filter demo,$*),,--quiet) --editable '.[$*]'
	touch $@
