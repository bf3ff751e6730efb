site_name: river_cca
site_description: Streaming canonical correlation analysis for river
# `python docs/build.py` gathers the pages here, and has Zensical build them.
docs_dir: build/pages
site_dir: build/site

theme:
  font: false  # so that the pages fetch nothing from elsewhere
  features: [content.code.copy, navigation.sections]

extra_css: [site.css]

markdown_extensions: [admonition, footnotes, tables, pymdownx.superfences]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            inherited_members: true
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Overview: index.md
  - tutorial.md
  - How to:
      - real-data.md
      - explain.md
      - predict.md
      - detect.md
      - signals.md
      - serving.md
      - scaling.md
      - river.md
      - migrating.md
  - Examples:
      - examples/monitor_a_plant.md
      - examples/match_two_languages.md
      - examples/find_slow_modes.md
      - examples/remove_eye_movements.md
      - examples/decode_a_stimulus.md
      - examples/find_a_nonlinear_relation.md
  - Reference:
      - api.md
      - input.md
      - algorithms.md
      - paper.md
      - benchmarks.md
  - CONTRIBUTING.md
