site_name: torchvda
site_description: A multiclass classifier that uses at most k features
site_dir: build/site
use_directory_urls: false # So that the pages open from a folder, without a server.
strict: true

theme:
  name: readthedocs
  highlightjs: false # It would be loaded from the network.

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - tutorial.md
  - Guide:
      - commands.md
      - files.md
      - counts.md
      - datasets.md
      - selection.md
      - constraints.md
      - nonlinear.md
      - report.md
      - scikit-learn.md
      - torch.md
      - recipes.md
      - lightning.md
      - plots.md
      - model-file.md
      - cluster.md
  - Background:
      - method.md
      - benchmarks.md
      - reproduction.md
      - architecture.md
  - reference.md

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/docstrings.py]
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            # Private names, and the members through which the rest of torchvda reaches a head.
            filters:
              - "!^_|problems|_solution$"
              - "!^(extra_repr|settings|describe|sparsity|to_file|from_file|last_fit|fitted_size)$"
              - "!^(varying_features|fit_readout|check_width|predict_scores)$"
              - "!^(fit_batch|held_numbers|default_sizes|check_algorithm|check_rows|k_of_step)$"
              - "!^(unit|first_rung|inputs|far_cells|use_scale|find_offsets|on_scale|take_offsets|of|scores|matrix)$"
