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
  # A link's tooltip would show the private module of its target.
  - autorefs: {link_titles: false}
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            extensions: [docs/signature_defaults.py]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]
nav:
  - Start:
      - Getting started: index.md
      - Choosing a model: choosing.md
      - Time and X: time-and-x.md
      - Many series: panels.md
  - Models:
      - Automatic forecasts: automatic.md
      - Machine learning: machine-learning.md
      - Global models: global-models.md
      - ETS, Theta and Croston: ets.md
      - SARIMA: sarima.md
      - Additive models: additive.md
      - Pretrained models: pretrained.md
      - Ensembles: ensembles.md
      - Your own forecaster: own-forecaster.md
  - Inputs:
      - Date features: features.md
      - Target transformers: target-transformers.md
  - Judging models:
      - Backtests and metrics: evaluation.md
      - Tuning: tuning.md
      - Diagnostics: diagnostics.md
      - Plots: plots.md
  - Using forecasts:
      - Intervals: intervals.md
      - Planning: planning.md
      - Hierarchies: hierarchies.md
  - Files:
      - Reading files: reading-files.md
      - Command line and report: command-line.md
  - Production:
      - Running in production: production.md
      - Saved files: saving.md
      - Dask: dask.md
  - Worked examples:
      - Box-Jenkins: examples/box-jenkins.md
      - Tuned trees: examples/tuned-trees.md
      - A sales hierarchy: examples/hierarchy.md
      - A retail week: examples/retail-week.md
  - Benchmarks:
      - Summary: benchmarks.md
      - The plain Pipeline: benchmarks/pipeline.md
      - AutoForecaster: benchmarks/automatic.md
      - Recursive, direct and tuned models: benchmarks/machine-learning.md
      - Global models: benchmarks/global-models.md
      - SARIMA, ETS, Theta and baselines: benchmarks/statistical.md
      - Additive models: benchmarks/additive.md
      - The UK demand study: benchmarks/uk-demand.md
      - Hierarchies, parallel fits and Dask: benchmarks/many-series.md
      - Start-up and reading files: benchmarks/start-up.md
      - Running the benchmarks: benchmarks/running.md
  - Reference:
      - Glossary: glossary.md
      - API reference: api.md
      - Moving and upgrading: migrating.md
      - Architecture: architecture.md
