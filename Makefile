.DELETE_ON_ERROR:
.PHONY: book pages install test lint lab paper bench data lessons clean help

PYTHON ?= python3
JOBS ?= 2

# An activated conda environment is used as it is. Its base environment is not, since conda activates
# that unasked; there, and everywhere else, the project gets a .venv of its own with pinned versions.
ifneq ($(and $(CONDA_PREFIX),$(filter-out base,$(or $(CONDA_DEFAULT_ENV),unnamed))),)
ENV := $(CONDA_PREFIX)
else
ENV := .venv
endif
RUN := "$(ENV)/bin/python" -m
# A stamp marks the environment as set up.
INSTALLED := $(if $(filter .venv,$(ENV)),.venv/installed,output/installed-$(shell echo "$(ENV)" | cksum | cut -d' ' -f1))

PAGES := $(addprefix book/,$(wildcard notebooks/*.ipynb))
INPUTS := $(shell find mlgcp studies -name '*.py' -o -name '*.nc') $(wildcard data/results/*)

book: $(INSTALLED) pages ## Run every notebook and build the book in book/_build/html (the default)
	"$(ENV)/bin/jupyter-book" build --all -W -n --keep-going -q book

# The pages that are out of date are gathered, so that one process makes them all.
STALE :=
RENDER = OPENBLAS_NUM_THREADS=1 $(RUN) studies.pages.run pages --into book/notebooks --jobs $(JOBS)

pages: GATHERING := yes
pages: $(PAGES)
	@$(if $(STALE),$(RENDER) $(STALE),:)

book/notebooks/%.ipynb: notebooks/%.ipynb $(INPUTS) requirements.txt | $(INSTALLED)
	@$(if $(GATHERING),$(eval STALE += $<),$(RENDER) $<)

install: $(INSTALLED) ## Only set up the environment

.venv/installed: pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x .venv/bin/pip || $(PYTHON) -m venv .venv
	$(RUN) pip install --quiet --disable-pip-version-check uv
	$(RUN) uv pip install --quiet --python .venv --compile-bytecode -r requirements.txt -e .
	$(RUN) compileall -q mlgcp studies
	@$(WARM_UP)
	touch $@

output/installed-%: pyproject.toml
	$(RUN) pip install --quiet -e ".[book,cluster,dev,formats,lab]"
	@$(WARM_UP)
	mkdir -p output && touch $@

# matplotlib announces its first search for fonts, which must not land on a page.
WARM_UP = "$(ENV)/bin/python" -c 'import matplotlib.font_manager'

test: $(INSTALLED) ## Run the tests; those of the built pages need `make` first
	OPENBLAS_NUM_THREADS=1 $(RUN) pytest -n $(JOBS) --dist worksteal

lint: $(INSTALLED) ## Check style (ruff) and types (mypy)
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

lab: $(INSTALLED) ## Open the notebooks in JupyterLab
	$(RUN) jupyterlab --ServerApp.root_dir=. --LabApp.default_url=/lab/tree/notebooks

paper: $(INSTALLED) ## Recompute and replace data/results at full size; resumes. Takes ONLY=, WORKERS=, SCHEDULER=
	@$(RUN) studies.pages.run paper $(ONLY) --jobs $(JOBS) $(if $(WORKERS),--workers $(WORKERS)) $(if $(SCHEDULER),--scheduler $(SCHEDULER))
	@$(RUN) studies.pages.cover

bench: $(INSTALLED) ## Run the benchmarks
	$(RUN) benchmarks.run

data: $(INSTALLED) ## Download the raw data that are public, and explain how to get the rest
	@$(RUN) studies.download

lessons: $(INSTALLED) ## Write the course's lessons without their solutions
	@$(RUN) studies.pages.lessons

clean: ## Remove the built book
	rm -rf book/_build book/notebooks

help: ## List the targets
	@awk -F':.*## ' '/^[a-z]+:.*## / {printf "make %-9s%s\n", $$1, $$2}' Makefile
