name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    strategy:
      fail-fast: false
      matrix:
        script: [run, lowest, installed]
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/${{ matrix.script }}
      - if: matrix.script == 'run'
        uses: actions/upload-artifact@v4
        with:
          name: manual
          path: build/site

  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - name: Install pdftotext
        if: runner.os == 'macOS'
        run: brew install poppler
      - name: Install pdftotext
        if: runner.os == 'Windows'
        run: |
          & "$env:CONDA\Scripts\conda.exe" create -y -p "$env:RUNNER_TEMP\poppler" --override-channels -c conda-forge poppler
          Add-Content $env:GITHUB_PATH "$env:RUNNER_TEMP\poppler\Library\bin"
      - name: The README's demo, in PowerShell 5
        if: runner.os == 'Windows'
        shell: powershell
        run: python -m pip install uv; python -m uv run --no-dev toricscan demo --headless
      - name: The README's tests
        run: python -m pip install uv; python -m uv run pytest -n auto
