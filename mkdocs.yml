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
  - install.md
  - Guides:
      - guides/technical-manual.md
      - guides/irt-scores.md
      - guides/subscales.md
      - guides/raters.md
      - guides/pass-mark.md
      - guides/retest.md
      - guides/change.md
      - guides/gpu.md
  - Using it:
      - choosing.md
      - files.md
      - output.md
      - porting.md
      - upgrading.md
  - Methods:
      - methods/gt.md
      - methods/shrunk.md
      - methods/intervals.md
      - methods/missing.md
      - methods/designs.md
      - methods/fair-averages.md
      - methods/decisions.md
      - methods/subscores.md
      - methods/groups.md
      - methods/retest.md
      - methods/change.md
      - methods/classical.md
      - methods/calibration.md
      - methods/irt.md
      - methods/rasch.md
      - methods/martin-lof.md
      - methods/validity.md
  - Computing:
      - backends.md
      - scale.md
      - performance.md
  - Reference:
      - glossary.md
      - limits.md
      - references.md
      - api.md
      - architecture.md
      - contributing.md
