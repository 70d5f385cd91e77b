site_name: ipfilter
site_description: Large sparse nonlinear programming in Python
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: mkdocs
  navigation_depth: 3

markdown_extensions:
  - pymdownx.highlight: {use_pygments: false}
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}
  - toc: {toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Learn:
      - tutorial.md
      - examples.md
  - How to:
      - troubleshooting.md
      - solving.md
      - choosing.md
      - scaling.md
      - derivatives.md
      - sensitivity.md
      - replacing-ipopt.md
      - pyomo.md
      - modelling.md
      - scipy.md
      - ampl.md
      - sweeps.md
  - Reference:
      - api.md
      - api-bridges.md
      - api-tools.md
      - options.md
      - ipopt.md
      - models.md
      - sif.md
      - benchmarks.md
  - Methods:
      - ipm.md
      - sqp.md
      - qp.md
      - auglag.md
      - dfo.md
      - linear-algebra.md
      - architecture.md
