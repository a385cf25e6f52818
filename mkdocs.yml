site_name: gemspy
theme:
  name: readthedocs
  highlightjs: false  # It would come from the network.
  navigation_depth: 2
use_directory_urls: false
extra_css: [style.css]
exclude_docs: |
  /draw.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      custom_templates: docs/templates
      handlers:
        python:
          options:
            extensions: [docs/templates/methods.py]
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            merge_init_into_class: true
nav:
  - Contents: index.md
  - Start: [getting-started.md, tutorial.md, app.md, app-data.md, teaching.md, gallery.md, gems.md, survival.md, concepts.md]
  - Simulating: [functions.md, uncertainty.md, curves.md, solving.md, events.md, reports.md, scale.md, saving.md]
  - Patient data: [data.md, synthetic.md, fitting.md, paper.md, panel.md, studies.md]
  - Comparing strategies: [scenarios.md, rewards.md, economics.md, screening.md, calibration.md]
  - Reference: [glossary.md, laws.md, life-tables.md, files.md, models.md, command-line.md, api.md]
  - In detail:
      - reference/runs.md
      - reference/functions.md
      - reference/uncertainty.md
      - reference/estimators.md
      - reference/plots.md
      - reference/solver.md
      - reference/events.md
      - reference/interventions.md
      - reference/rewards.md
      - reference/economics.md
      - reference/layouts.md
      - reference/codebooks.md
      - reference/synthetic.md
      - reference/fitting.md
      - reference/panel.md
      - reference/screening.md
      - reference/calibration.md
      - reference/studies.md
      - reference/scale.md
      - reference/saving.md
      - reference/model-files.md
      - reference/gems.md
  - About: [validation.md, performance.md, limits.md, architecture.md]
