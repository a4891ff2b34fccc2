site_name: rbfpde
site_dir: build/manual
strict: true
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# Nothing is fetched from elsewhere, so the pages work from a folder, with no network.
theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
extra:
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/manual.css]
hooks: [docs/formulas.py]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            # Docstrings describe only the arguments that need it, and several on one line.
            docstring_options: {warnings: false}

markdown_extensions:
  - attr_list
  - md_in_html
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.snippets: {check_paths: true}
  - pymdownx.superfences

nav:
  - Start:
      - index.md
      - first-solve.md
      - first-fit.md
      - gallery.md
  - Guides:
      - Solving: [materials.md, loads.md, stresses.md, vibration.md, time.md, flow.md, bases.md, plates.md]
      - Fitting: [scattered-data.md, mixed-data.md, measured-data.md, large-fits.md, many-frames.md, b-splines.md, disk.md]
      - Other programs: [plots.md, export.md, skfem.md, matrices.md, weights.md]
  - Reference:
      - conventions.md
      - API: [api-solving.md, api-problems.md, api-fitting.md, api-plates.md, api-files.md, api-operators.md]
      - Commands: [case-files.md, fit-command.md]
      - Formats: [decks.md, meshes.md, tables.md, saved-fields.md]
  - Background:
      - mathematics.md
      - architecture.md
      - performance.md
      - sources.md
