.DELETE_ON_ERROR:
.PHONY: book pages install test lint lab paper bench data lessons clean help

PYTHON ?= python3
JOBS ?= 2

# The project gets a .venv of its own, with pinned versions. Another environment is used only if it is the
# activated conda environment of environment.yml, or is named: make ENV=/path/to/environment
ifeq ($(lastword $(subst /, ,$(CONDA_PREFIX))),mlgcp)
ENV := $(CONDA_PREFIX)
else
ENV := .venv
endif
RUN := "$(ENV)/bin/python" -m

# A stamp marks each set of extras as installed, so that reading the book needs no tools for tests.
ifeq ($(ENV),.venv)
STAMP := .venv/installed
INSTALL := $(RUN) uv pip install --quiet --python .venv --compile-bytecode -c requirements.txt -e
else
STAMP := output/installed-$(shell echo "$(ENV)" | cksum | cut -d' ' -f1)
INSTALL := $(RUN) pip install --quiet -e
endif
INSTALLED := $(STAMP)-book

PAGES := $(addprefix book/,$(wildcard notebooks/*.ipynb))
INPUTS := $(shell find mlgcp studies -name '*.py' -o -name '*.nc') $(wildcard data/results/*)

book: $(INSTALLED) pages ## Run every notebook and build the book in book/_build/html (the default)
	"$(ENV)/bin/jupyter-book" build --all -W -n --keep-going -q book

# The pages that are out of date are gathered, so that one process makes them all.
STALE :=
RENDER = OPENBLAS_NUM_THREADS=1 $(RUN) studies.pages.run pages --jobs $(JOBS)

pages: GATHERING := yes
pages: $(PAGES)
	@$(if $(STALE),$(RENDER) $(STALE),:)

book/notebooks/%.ipynb: notebooks/%.ipynb $(INPUTS) requirements.txt | $(INSTALLED)
	@$(if $(GATHERING),$(eval STALE += $<),$(RENDER) $<)

install: $(STAMP)-dev $(STAMP)-lab ## Only set up the whole environment, and compile the kernels

$(INSTALLED): pyproject.toml requirements.txt
ifeq ($(ENV),.venv)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x .venv/bin/pip || $(PYTHON) -m venv .venv
	$(RUN) pip install --quiet --disable-pip-version-check uv
else
	@test -x "$(ENV)/bin/python" || { echo "ENV must be an environment's folder, but there is no $(ENV)/bin/python."; exit 1; }
endif
	$(INSTALL) ".[book,cluster,formats]"
	$(RUN) studies.warm_up
	@mkdir -p $(@D) && touch $@

$(STAMP)-dev $(STAMP)-lab: $(STAMP)-%: $(INSTALLED)
	$(INSTALL) ".[$*]"
	@touch $@

test: $(STAMP)-dev ## Run the tests; those of the built pages need `make` first
	OPENBLAS_NUM_THREADS=1 $(RUN) pytest -n $(JOBS) --dist worksteal

lint: $(STAMP)-dev ## Check style (ruff) and types (mypy)
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

lab: $(STAMP)-lab ## Open JupyterLab, on a page that says where to start
	$(RUN) jupyterlab --ServerApp.root_dir=. --LabApp.default_url=/lab/tree/start.ipynb

paper: $(INSTALLED) ## Recompute and replace data/results at full size; resumes. Takes ONLY=, WORKERS=, SCHEDULER=
	@$(RUN) studies.pages.run paper $(ONLY) --jobs $(JOBS) $(if $(WORKERS),--workers $(WORKERS)) $(if $(SCHEDULER),--scheduler $(SCHEDULER))
	@$(RUN) studies.pages.cover

bench: $(INSTALLED) ## Run the benchmarks
	$(RUN) benchmarks.run

data: $(INSTALLED) ## Download the raw data that are public, and explain how to get the rest
	@$(RUN) studies.download

lessons: $(INSTALLED) ## Write the students' pack to output/lessons, and the slides to output/slides
	@$(RUN) studies.pages.lessons
	@OPENBLAS_NUM_THREADS=1 $(RUN) studies.pages.slides

clean: ## Remove the built book
	rm -rf book/_build book/notebooks

help: ## List the targets
	@awk -F':.*## ' '/^[a-z]+:.*## / {printf "make %-9s%s\n", $$1, $$2}' Makefile
