site_name: csem
site_description: Conditional standard errors of measurement on NumPy, CuPy and JAX
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
hooks: [ci/docs_examples.py]
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            filters: ["!^_"]
            heading_level: 3
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Overview: index.md
  - Start:
      - tutorial.md
      - choosing.md
      - files.md
      - porting.md
  - Analyses:
      - gt.md
      - shrunk.md
      - designs.md
      - decisions.md
      - subscores.md
      - groups.md
      - change.md
      - intervals.md
      - missing.md
      - validity.md
      - classical.md
      - irt.md
      - martin-lof.md
      - fair-averages.md
  - Computing:
      - backends.md
      - scale.md
      - performance.md
      - limits.md
  - Reference:
      - api.md
      - architecture.md
      - contributing.md
