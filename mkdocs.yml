site_name: retrain
strict: true
exclude_docs: "*.py"
use_directory_urls: false
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
extra_css: [site.css]
markdown_extensions:
  - tables
  - def_list
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            docstring_section_style: list
            members_order: source
            inherited_members: true
            filters: ["!^_", "!^(companions|filled|lessons|limits_composing|loaded|open|paths|reading|resolved|restructures|to_json)$"]
nav:
  - index.md
  - tutorial.md
  - recipes.md
  - Aligning:
      - plain-text.md
      - encoder.md
      - raw-text.md
      - projection.md
      - python.md
      - aligning.md
      - supervision.md
      - study.md
      - own-models.md
  - Rules and decoders:
      - extraction.md
      - decoding.md
      - forests.md
      - transducers.md
  - Running it:
      - inputs.md
      - formats.md
      - scale.md
  - Reference:
      - reference/commands.md
      - reference/parameters.md
      - reference/api.md
      - glossary.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/alignment.md
      - benchmarks/encoder.md
      - benchmarks/translation.md
      - benchmarks/speed.md
  - Background:
      - methods.md
      - experiments.md
      - bibliography.md
  - The project:
      - upgrading.md
      - contributing.md
