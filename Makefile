PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

.PHONY: console pictures docs freeze run test test-rest test-long bench sweep studies tables notebooks students clean

run: $(VENV)/.installed
	$(BIN)/exactrl table precedence --m 100,200 --n 5 --rule 2-of-2-dr --between 300 500
	$(BIN)/exactrl monitor precedence examples/fill_weights.csv --value grams --sample batch \
		--reference 25 --rule 2-of-2-kl --arl0 370 --plot chart.png
	@echo "The chart is in chart.png."

test: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(PYTEST)

test-rest: $(VENV)/.tools
	EXACTRL_LONG=1 $(PYTEST) -m long

test-long:
	EXACTRL_LONG=1 $(MAKE) test

studies: $(VENV)/.installed
	for script in simulate/[a-z]*.py; do OPENBLAS_NUM_THREADS=1 $(BIN)/python $$script --full || exit; done

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -q -E -W -c docs . build/site
	@echo "The manual is in build/site/index.html."

console: $(VENV)/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python docs/console.py

pictures: $(VENV)/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python docs/draw_pictures.py

freeze: $(VENV)/.installed
	$(BIN)/python tests/released/freeze.py $(or $(RELEASE),$(shell git rev-parse --short HEAD))

tables: $(VENV)/.installed
	$(BIN)/python tables/build.py
	$(BIN)/python tables/reach.py

bench: $(VENV)/.installed
	status=0; for script in $(filter-out %/sweep.py,$(wildcard benchmarks/[a-z]*.py)); do \
		OPENBLAS_NUM_THREADS=1 $(BIN)/python $$script || status=1; done; exit $$status

sweep: $(VENV)/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/sweep.py

notebooks: $(VENV)/.tools
	$(BIN)/python notebooks/run.py

students:
	$(PYTHON) notebooks/students.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[test]"
	touch $@

$(VENV)/.docs: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[docs]"
	touch $@

clean:
	rm -rf $(VENV) build chart.png
