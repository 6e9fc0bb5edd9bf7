# The manual as a site that needs no network: `mkdocs build`, then open site/index.html.
site_name: ivqnlp
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # It would come from the network. Pygments colours the code instead.
extra_css: [site.css]
hooks:
  - scripts/site_pages.py
markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            extensions: [scripts/site_docstrings.py]
            separate_signature: true
            line_length: 90
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            # Docstrings describe only the arguments whose names do not say it all.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
