PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/installed

.PHONY: demo test examples check docs wheel lowest newest bench figures

demo: $(INSTALLED)
	$(BIN)/jaxebt simulate configs/generation_cycles.toml --out results/demo-simulation --overwrite
	$(BIN)/jaxebt fit configs/fit_demo.toml --out results/demo-fit --overwrite
	@echo
	@echo "The simulation's figure is results/demo-simulation/series.png."
	@echo "The fit, to simulated counts, is in results/demo-fit: open fit.png or report.html."

test: $(INSTALLED)
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not example"

examples: $(INSTALLED)
	$(BIN)/pytest -q -n 2 --dist worksteal -m example

check: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(INSTALLED)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open site/index.html."

wheel: lowest newest

lowest newest: $(INSTALLED)
	.ci/check-install $@ $(BIN)/python

bench: $(INSTALLED) $(VENV)/newest/installed
	$(BIN)/python experiments/bench/derivatives.py --all $(VENV)/newest/bin/python
	for name in kernels accuracy against_c costs long_lives sweeps analysis fits deb individuals; do $(BIN)/python experiments/bench/$$name.py || exit 1; done

figures: $(INSTALLED)
	$(BIN)/python experiments/papers/run_all.py
	$(BIN)/python experiments/manual/figures.py

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[dev]"
	touch $@

# The newest jax needs a later Python.
$(VENV)/newest/installed: $(INSTALLED)
	$$(.ci/find-python 3.13 3.12) -m venv $(VENV)/newest
	$(VENV)/newest/bin/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@
