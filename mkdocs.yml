site_name: skts
site_description: Forecasting for scikit-learn
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]
nav:
  - Getting started: index.md
  - Time and X: time-and-x.md
  - Models:
      - Machine learning: machine-learning.md
      - Date features: features.md
      - Target transformers: target-transformers.md
      - SARIMA: sarima.md
      - ETS, Theta and Croston: ets.md
      - Additive models: additive.md
      - Automatic forecasts: automatic.md
      - Global models: global-models.md
      - Pretrained models: pretrained.md
      - Your own forecaster: own-forecaster.md
      - Intervals: intervals.md
  - Planning: planning.md
  - Judging models:
      - Backtests and metrics: evaluation.md
      - Tuning: tuning.md
      - Diagnostics: diagnostics.md
      - Plots: plots.md
  - Many series:
      - Panels: panels.md
      - Hierarchies: hierarchies.md
      - Dask: dask.md
  - Files:
      - Reading files: reading-files.md
      - Command line and report: command-line.md
      - Saving models: saving.md
  - Worked examples:
      - Box-Jenkins: examples/box-jenkins.md
      - Tuned trees: examples/tuned-trees.md
      - A sales hierarchy: examples/hierarchy.md
      - A retail week: examples/retail-week.md
  - Moving to skts: migrating.md
  - Benchmarks: benchmarks.md
  - API reference: api.md
  - Architecture: architecture.md
