site_name: bayeswork
site_description: Bayesian structural models of labour supply and work absence
use_directory_urls: false  # so that the built pages open as files
hooks: [docs/hooks.py]
watch: [src, CHANGELOG.md]
exclude_docs: |
  /hooks.py
  __pycache__/

theme:
  name: material
  font: false  # the site fetches nothing from the internet
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: google
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Guide:
      - guide/installing.md
      - guide/tutorial.md
      - guide/data.md
      - What check shows: guide/checks.md
      - guide/taxes.md
      - guide/engines.md
      - guide/tax-functions.md
      - guide/failed-checks.md
      - guide/inference.md
      - guide/intervals.md
      - guide/welfare.md
      - guide/populations.md
      - guide/costing.md
      - guide/comparison.md
      - guide/extending.md
      - guide/cores.md
  - Models:
      - Job choice: models/job-choice.md
      - Couples: models/couples.md
      - Persistence: models/persistence.md
      - models/persistence-studies.md
      - Multistate: models/multistate.md
      - models/multistate-studies.md
      - Contract choice: models/contract-choice.md
      - models/contract-studies.md
      - Mixed logit: models/mixed-logit.md
  - Reference:
      - reference/commands.md
      - reference/api.md
      - reference/studies.md
      - reference/outcomes.md
      - reference/runs.md
      - reference/validation.md
      - reference/speed.md
      - reference/glossary.md
      - reference/references.md
      - Changelog: CHANGELOG.md
  - Development:
      - Layout and checks: development/index.md
      - development/adding-a-model.md
