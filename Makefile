# Each target sets up what it needs in $(VENV), given Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
JOBS ?= auto

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: bench demo reproduce mpc examples test lint format proofs mutants oracles peers clean

# Prove an invariant set of the two-zone building, then check the certificate.
demo: $(VENV)/.base
	mkdir -p build
	$(BIN)/certify example building > build/building.toml
	$(BIN)/certify run build/building.toml -o build/building.cert.json
	$(BIN)/certify check build/building.cert.json --problem build/building.toml

# Model predictive control with a certified terminal set, against ellipses: a published one, and the largest by LMIs.
mpc: $(VENV)/.base
	$(INSTALL) matplotlib casadi cvxpy clarabel
	$(BIN)/python examples/mpc.py
	$(BIN)/python examples/against_ellipse.py

# From a plant to a running controller, in CasADi and in do-mpc; and a filtered policy in Gymnasium.
examples: $(VENV)/.base
	$(INSTALL) casadi do-mpc gymnasium
	$(BIN)/python examples/plant_casadi.py
	$(BIN)/python examples/plant_do_mpc.py
	$(BIN)/python examples/filter_gymnasium.py

# Recompute the paper's examples: the certificates in proofs/paper/, and the table and plots of docs/explanation/paper.md.
reproduce: $(VENV)/.dev
	$(BIN)/python proofs/paper/reproduce.py

# Bytecode spares each command that a test starts a quarter of a second, even under PYTHONDONTWRITEBYTECODE.
# With worksteal, neighbouring tests stay on one worker, and so share their searches.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q certify
	$(BIN)/python -m pytest -n $(JOBS) --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(VENV)/.dev
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

# Slow: measures the tables of docs/explanation/figures.md. PARTS may name some of those in benchmarks/run.py.
bench: $(VENV)/.dev peers
	$(BIN)/python benchmarks/run.py $(PARTS)

# Needs Coq and its Interval library. Checks the proofs, then replays small certificates and forgeries.
proofs: $(VENV)/.dev
	proofs/check.sh
	$(BIN)/python tests/coq/replay.py

# Slow: plants one fault at a time in a copy of the checker and the rounding code, and lists those that no test finds.
mutants: $(VENV)/.dev
	nice $(BIN)/python tests/mutation/run.py

# Optional: pyinterval for the tests that compare with it, and the tools that the benchmarks compare with.
oracles peers: $(VENV)/.base
	echo 'setuptools<72' > $(VENV)/pyinterval-build.txt
	$(INSTALL) --build-constraint $(VENV)/pyinterval-build.txt --group $@

clean:
	rm -rf $(VENV) build dist *.egg-info

$(VENV)/.base: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo 'certify needs Python 3.11 or later; name one, as in: make PYTHON=python3.12' >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --upgrade pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(INSTALL) --editable '.[all]' --group dev
	touch $@
