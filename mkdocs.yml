site_name: mslbm-jax
site_description: One consensus graph from several noisy views of the same nodes
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open from disk
hooks: [docs/hooks.py]
watch: [README.md, CONTRIBUTING.md, examples, mslbm_jax, paper_figures]

not_in_nav: |
  LICENSE.md
  CITATION.cff.md
  /mslbm_jax/
  /experiments/**/*.py.md

validation:
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, toc.follow]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/doctests.py]
            docstring_section_style: list
            members: false
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
