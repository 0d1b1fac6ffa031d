site_name: pvkern
site_description: Load and PV from a feeder's net power
use_directory_urls: false  # so that the pages open from files too
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false  # the site loads nothing from other hosts
  features: [navigation.sections, navigation.footer, toc.integrate, content.code.copy]
  palette:
    primary: blue grey
extra:
  generator: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

# hooks.py makes index.md, changelog.md and reference/.
nav:
  - Home: index.md
  - Start:
      - From SCADA to a report: tutorial-scada.md
      - From a raw archive: tutorial-archive.md
      - Recipes: recipes.md
      - Choosing and trusting: trust.md
      - Warnings: warnings.md
      - Glossary: glossary.md
  - Use:
      - Answers and reports: answers.md
      - Fleets: fleets.md
      - Command line: cli.md
      - File formats: formats.md
      - Conventions: conventions.md
      - Archives: archives.md
      - Live use: live.md
      - C37.118: c37118.md
  - Methods:
      - The adaptive estimator: adaptive.md
      - Faults in a record: faults.md
      - The paper's methods: methods.md
      - Capacitor banks: capacitors.md
      - Accuracy: accuracy.md
      - Performance: performance.md
  - API:
      - Overview: api.md
      - pvkern: reference/pvkern.md
      - pvkern.plot: reference/plot.md
      - pvkern.studies: reference/studies.md
      - pvkern.simulate: reference/simulate.md
  - Project:
      - Architecture: architecture.md
      - Changelog: changelog.md
