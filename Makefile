PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --constraint requirements-dev.txt --editable
LOWEST := build/lowest
INSTALL_LOWEST := $(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) \
	--resolution lowest-direct --only-binary :all: --editable

# The tests start hundreds of processes, which would each compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest test-peers test-system lint docs site bench pins

demo: $(VENV)/.product
	$(BIN)/shopfloor demo

test: $(VENV)/.tools
	$(BIN)/pytest -n 2 --dist worksteal

# The demo and each dependency, in the lowest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(INSTALL_LOWEST) .
	$(LOWEST)/bin/python -m tests.lowest.use_dependencies
	$(INSTALL_LOWEST) '.[design]'
	$(LOWEST)/bin/python -m tests.lowest.use_dependencies design
	$(INSTALL_LOWEST) '.[all]'
	$(LOWEST)/bin/python -m tests.lowest.use_dependencies all

# The drivers against servers that we did not write. `make test` leaves these tests out.
test-peers: $(VENV)/.tools
	PYTHON=$(PYTHON) tests/peers/install.sh
	$(BIN)/pytest tests/peers -o addopts= --import-mode=importlib -ra -n 2 --dist loadfile

# The tests of the installed service. `make test` leaves them out.
test-system: $(VENV)/.tools
	$(BIN)/pytest tests/system -o addopts= --import-mode=importlib -v

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Renews the generated parts of the manual, and then builds the site.
docs: $(VENV)/.tools
	$(BIN)/python docs/tools/generate.py
	$(MAKE) site

# Builds the site in build/site from the pages as they are. A wrong link or anchor fails it.
site: $(VENV)/.tools
	$(BIN)/python -m mkdocs build --strict

# Every figure of docs/reference/figures.md, or those that ONLY names.
# DATA is a folder of public instances.
bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run_all.py $(if $(DATA),--data "$(DATA)") $(ONLY)

# Needs uv. The pins hold no addresses, so they work with any package index.
pins:
	uv pip compile --quiet --no-header --no-annotate --universal --python-version 3.11 \
		--all-extras pyproject.toml -o requirements-dev.txt

$(VENV)/.product: pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	touch $@

$(VENV)/.tools: $(VENV)/.product
	$(INSTALL) '.[all,dev,design]'
	touch $@

$(VENV)/.bench: $(VENV)/.tools
	$(INSTALL) '.[bench]'
	touch $@
