site_name: lifemix
docs_dir: ..
site_dir: ../../site
exclude_docs: site/
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - families.md
  - formulas.md
  - sampling.md
  - order-statistics.md
  - moments.md
  - fitting.md
  - speed.md
  - limits.md
  - papers.md
  - api.md
  - contributing.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
