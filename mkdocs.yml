site_name: rareevent_rs
strict: true
theme:
  name: readthedocs
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - methods.md
  - models.md
  - laws.md
  - estimates.md
  - studies.md
  - clusters.md
  - limits.md
  - Problems:
      - sums.md
      - routes.md
      - heavy-tails.md
      - ruin.md
      - scores.md
      - queues.md
      - splitting.md
  - calibration.md
  - performance.md
  - architecture.md
  - api.md
