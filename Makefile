PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: install demo up test test-ci test-cmdstan test-slow soak lint docs figures wheel-check bench accuracy constraints

install: $(INSTALLED)

# uv is much the faster installer, but only pip reads a mirror from pip's own config.
pip-install = $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode $(1) \
	|| $(BIN)/python -m pip install --quiet $(1)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Rezago needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing into .venv; this takes a minute or two the first time."
	@test -x $(BIN)/python || $(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt uv
	@$(call pip-install,-c constraints.txt -e '.[celery$(comma)dev]')
	@$(BIN)/python -m compileall -q rezago models
	@touch $@

comma := ,

# The version of the Docker image, with a C++ compiler of its own.
.venv/cmdstan: | $(INSTALLED)
	micromamba create --quiet --yes --prefix $(CURDIR)/$@ --channel conda-forge cmdstan=2.39

demo: $(INSTALLED)
	@$(BIN)/rezago demo

up: $(INSTALLED)
	@$(BIN)/rezago up --demo

test: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

test-ci: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist loadfile -m ci

test-cmdstan: $(INSTALLED) .venv/cmdstan
	micromamba run --prefix $(CURDIR)/.venv/cmdstan $(BIN)/pytest -n 2 --dist worksteal -m cmdstan

test-slow: $(INSTALLED)
	$(BIN)/pytest -m 'slow or ci'

soak: $(INSTALLED)
	$(BIN)/python -m tests.soak

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: $(INSTALLED)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site

figures: $(INSTALLED)
	$(BIN)/python docs/figures.py

wheel-check: $(INSTALLED)
	bash .ci/check-wheel

bench: $(INSTALLED)
	$(BIN)/python benchmarks/icovid_vs_jags.py --iterations 300
	$(BIN)/python benchmarks/icovid_window.py
	$(BIN)/python benchmarks/estimators.py
	$(BIN)/python benchmarks/commands.py
	$(BIN)/python benchmarks/speedups.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/growth.py
	$(BIN)/python -m benchmarks.groups time

accuracy: $(INSTALLED)
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python -m benchmarks.groups simulated germany colombia

constraints: $(INSTALLED)
	$(BIN)/uv pip freeze --quiet --python $(BIN)/python --exclude-editable --exclude pip > constraints.txt
