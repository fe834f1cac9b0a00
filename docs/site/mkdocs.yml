site_name: lifemix
docs_dir: ..
site_dir: ../../site
exclude_docs: site/
use_directory_urls: false  # so that the site also opens from a folder
theme:
  name: readthedocs
  highlightjs: false  # it would load from the network
  navigation_depth: 2
hooks: [hooks.py]
extra_css: [style.css]
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start:
      - Home: index.md
      - tour.md
      - gallery.md
      - coming-from.md
  - Distributions:
      - families.md
      - formulas.md
      - systems.md
      - other-distributions.md
  - Data:
      - fitting.md
      - intervals.md
      - prediction.md
      - plots.md
  - Simulation:
      - sampling.md
      - order-statistics.md
      - moments.md
      - workers.md
  - Reference:
      - api.md
      - speed.md
      - limits.md
      - papers.md
      - contributing.md
markdown_extensions:
  - md_in_html
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
