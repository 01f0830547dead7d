# `make site` builds this. The hooks add the pages that do not stand in docs/.
site_name: tinympc
site_description: Model-predictive control for Python and for microcontrollers
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: hooks/
hooks: [docs/hooks/pages.py, docs/hooks/examples.py, docs/hooks/reference.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /license.md

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guide:
      - interface.md
      - controller.md
      - nonlinear.md
      - decisions.md
      - guarantees.md
      - identification.md
      - estimation.md
      - simulation.md
      - firmware.md
      - derivatives.md
      - qp.md
      - command-line.md
      - TinyMPC scripts: dropin.md
      - troubleshooting.md
  - Examples: [examples.md]
  - Reference: [reference.md]
  - Internals:
      - performance.md
      - methods.md
      - architecture.md
      - wheels.md
  - changelog.md

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            # One entry may describe several arguments. A test checks that none is left out.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            filters: ["!^_"]
            heading_level: 1
            inherited_members: true
            line_length: 100
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
