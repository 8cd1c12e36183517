# The hooks use the project's own environment, so they run the pinned versions and download nothing.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff and mypy
        entry: make lint
        language: system
        pass_filenames: false
        types_or: [python, pyi, jupyter, toml]
      - id: no-outputs
        name: notebooks are committed without outputs
        entry: '"output_type":'
        language: pygrep
        files: ^notebooks/.*\.ipynb$
      - id: no-raw-data
        name: the raw data belong to others, and are not committed
        entry: remove these files from the commit
        language: fail
        files: ^data/raw/
