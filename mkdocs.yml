site_name: nmrdash
site_description: Time-domain NMR estimation with error bars that hold
# The dashboard serves this folder, and wheels hold it.
site_dir: nmrdash/manual
use_directory_urls: false
strict: true
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
exclude_docs: tools/
hooks: [docs/tools/site_files.py]

theme:
  name: material
  font: false # Fonts would come from the internet.
  features: [navigation.sections, content.code.copy, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue }
extra: { generator: false }

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # Anchors as GitHub makes them, so that a link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            filters: ["!^_"]
            docstring_options: { warnings: false }

nav:
  - Start:
      - Overview: index.md
      - What do you want to do?: tasks.md
      - Measured examples: examples.md
  - Fit a series:
      - On the page: kinetics.md
      - From files: results.md
      - Temporal models: models.md
      - Lines and estimators: series.md
      - Brain spectra: basis.md
      - Verdicts: verdicts.md
      - Groups of subjects: groups.md
      - Maps: maps.md
  - Other questions:
      - Experiment design: design.md
      - Low-rank filters: denoise.md
      - Mixtures: mixture.md
      - Pure shift: pureshift.md
      - Monte Carlo: montecarlo.md
  - Look up:
      - Data formats: formats.md
      - Serving and Binder: serving.md
      - Using Python: api.md
      - API reference: reference.md
      - Measurements: measurements.md
      - The papers: papers.md
      - Architecture: architecture.md
      - Contributing: CONTRIBUTING.md
