site_name: PiGGO
site_description: Virtual sensing for vibrating structures
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the internet
use_directory_urls: false  # so that the site opens from a folder
hooks: [scripts/site_hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorials: [tutorial-engineer.md, tutorial-researcher.md]
  - Your structure:
      - your-own-structure.md
      - beams.md
      - matrices.md
      - nonlinear-members.md
      - hysteresis.md
      - records.md
      - modes.md
      - placement.md
      - reports.md
      - simulation.md
      - fatigue.md
      - filters.md
      - baselines.md
  - Research: [configuration.md, sweeps.md, extending.md, networks.md, python.md]
  - Method and evidence: [method.md, calibration.md, results.md, speed.md, design.md]
  - Reference:
      - reference/commands.md
      - reference/structure-file.md
      - reference/config.md
      - reference/python.md
      - files.md
      - units-and-signs.md
