# `mkdocs serve` shows the manual as a site, and `mkdocs build` writes it to out/site. A broken link is an error.
site_name: RegIP
site_dir: out/site
use_directory_urls: false
strict: true
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, examples, regip_core, linalg]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # the anchors that GitHub makes

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            filters: ["!^_"]
            inherited_members: true
            line_length: 80
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_if_no_docstring: true
            show_labels: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

# The hooks add the examples, the API reference, and any page of docs/ that is not listed here.
nav:
  - Overview: index.md
  - install.md
  - Bring your model:
      - replace-ipopt.md
      - ipopt-options.md
      - scipy.md
      - cyipopt.md
      - casadi.md
      - jax.md
      - pyomo.md
      - ampl.md
      - c-interface.md
      - command.md
  - Solve:
      - api.md
      - fits.md
      - options.md
      - derivatives.md
      - diagnosis.md
      - sensitivity.md
      - batches.md
  - Control:
      - control.md
      - phases.md
      - accuracy.md
      - estimation.md
  - How it works:
      - method.md
      - linear-algebra.md
      - architecture.md
      - benchmarks.md
      - benchmarks/README.md
