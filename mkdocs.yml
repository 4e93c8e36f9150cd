# The manual as a site. `make docs` builds it. It must load nothing from another host.
site_name: Shopfloor
site_description: Simulate a manufacturing cell, test it against an emulator, and control its PLCs.
site_dir: build/site
use_directory_urls: false  # so that the links also work without a web server
strict: true
exclude_docs: /tools/
hooks: [docs/tools/site_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the default fonts come from another host
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
      toggle: {icon: material/weather-night, name: Use dark colours}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
      toggle: {icon: material/weather-sunny, name: Use light colours}

plugins: [search]

# Add no extension with a syntax of its own: the pages are also read on a Git host.
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub

nav:
  - Home: index.md
  - Start:
      - start/concepts.md
      - start/tutorial.md
      - start/robot-cell.md
  - Model:
      - model/plant-file.md
      - model/routes.md
      - model/orders.md
      - model/calendars.md
      - model/transport.md
      - model/layouts.md
      - model/fleets.md
      - model/robot-cells.md
      - model/maintenance.md
      - model/policies.md
      - model/dispatching.md
      - model/blocks.md
  - Connect:
      - connect/devices.md
      - connect/mailbox.md
      - connect/tags.md
      - connect/opcua.md
      - connect/siemens.md
      - connect/rockwell.md
      - connect/vda5050.md
      - connect/programs.md
      - connect/commissioning.md
      - connect/mqtt.md
  - Operate:
      - operate/install.md
      - operate/accounts.md
      - operate/operating.md
      - operate/console.md
      - operate/manual-steps.md
      - operate/alarms.md
      - operate/measured-values.md
      - operate/traceability.md
      - operate/shift-reports.md
      - operate/journal.md
      - operate/forecast.md
  - Study:
      - study/simulation.md
      - study/analysis.md
  - Reference:
      - reference/commands.md
      - reference/keys.md
      - reference/api.md
      - reference/glossary.md
      - reference/limits.md
      - reference/figures.md
      - reference/compatibility.md
  - Develop:
      - develop/architecture.md
      - develop/drivers.md
