site_name: epispec
site_description: A compiler for compartmental epidemic models
site_dir: dist/manual
strict: true
use_directory_urls: false  # so that the site also opens from a folder

theme:
  name: readthedocs
  highlightjs: false  # Pygments colours the examples, so the pages fetch nothing
  navigation_depth: 3
extra_css: [site.css]
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Install and contents: index.md
  - tutorial.md
  - How-tos:
      - Write a model:
          - how-to/editors.md
          - how-to/import.md
          - how-to/composing.md
          - how-to/rollout.md
          - how-to/calibration.md
          - how-to/diagrams.md
      - Analyse it:
          - how-to/r0.md
          - how-to/equilibria.md
          - how-to/stability.md
          - how-to/bifurcation.md
          - how-to/claims.md
      - Run it:
          - how-to/simulation.md
          - how-to/random-runs.md
          - how-to/studies.md
          - how-to/control.md
          - how-to/cluster.md
      - Use data:
          - how-to/identifiability.md
          - how-to/fitting.md
          - how-to/posterior.md
          - how-to/harm-averted.md
      - Other kinds of model:
          - how-to/seasons.md
          - how-to/growth.md
          - how-to/delays.md
          - how-to/noise.md
          - how-to/fractional.md
      - Publish:
          - how-to/plots.md
          - how-to/other-scripts.md
          - how-to/reports.md
          - how-to/manuscript.md
          - how-to/export.md
  - Reference:
      - reference/language.md
      - reference/commands.md
      - reference/python.md
      - reference/analyses.md
      - reference/runs.md
      - reference/fits.md
      - reference/kinds-of-model.md
      - reference/import.md
      - reference/outputs.md
      - reference/data-files.md
      - reference/gallery.md
      - reference/errata.md
      - reference/errors.md
      - reference/limits.md
  - Methods:
      - methods/r0.md
      - methods/calibration.md
      - methods/equilibria.md
      - methods/proofs.md
      - methods/random-runs.md
      - methods/studies.md
      - methods/fits.md
      - methods/kinds-of-model.md
      - methods/import.md
      - methods/diagrams.md
      - methods/engine.md
      - methods/benchmarks.md
      - methods/architecture.md
