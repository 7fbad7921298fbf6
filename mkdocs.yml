site_name: jaxebt
site_description: A differentiable simulator for physiologically structured populations
strict: true

nav:
  - Home: index.md
  - Tutorials:
      - first-simulation.md
      - first-model.md
      - first-fit.md
      - many-runs.md
      - first-toxicant.md
  - How to:
      - Models:
          - own-model.md
          - life-histories.md
          - stages.md
          - deb.md
          - daphnia-cultures.md
      - Data:
          - tables.md
          - fitting.md
          - toxicants.md
      - Runs and analyses:
          - sweeps.md
          - individuals.md
          - equilibria.md
          - periodic-states.md
          - evolution.md
      - from-ebttool.md
      - limits.md
  - Reference:
      - gallery.md
      - models.md
      - Parameters of the models: reference/models.md
      - commands.md
      - configs.md
      - Python:
          - Overview: api.md
          - reference/modelling.md
          - reference/scenarios.md
          - reference/simulation.md
          - reference/sweeps.md
          - reference/fitting.md
          - reference/analysis.md
          - reference/files.md
          - reference/figures.md
          - reference/errors.md
  - Method:
      - method.md
      - performance.md
      - fitting-evidence.md
      - toxicants-evidence.md
      - papers.md
      - architecture.md

# With `strict`, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site asks nothing of any other host, and works from a folder as it does from a server.
theme:
  name: material
  font: false
  icon: { logo: material/chart-bell-curve-cumulative }
  palette: { primary: blue grey, accent: deep orange }
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight, toc.integrate]
extra:
  polyfills: [site/iframe-worker.js]
extra_css: [site/style.css]
exclude_docs: |
  /site/*.py
  __pycache__/

hooks: [docs/site/pages.py, docs/site/reference.py]
watch: [README.md, jaxebt]

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

plugins:
  - search:
      separator: '[\s\-.,:()\[\]"`/=]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { warn_missing_types: false, returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            extensions: [docs/site/docstrings.py]
            filters: ["!^_"]
            line_length: 90
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
