site_name: apnealab
site_description: A research workflow for sleep-apnea screening, validated by subject
# Pages then also open from the disk. Search needs a server: `mkdocs serve`.
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_root_heading: true
            show_source: false
            show_signature_annotations: true
            separate_signature: true

nav:
  - index.md
  - tutorial.md
  - How to:
      - how-to/own-study.md
      - how-to/small-study.md
      - how-to/experiments.md
      - how-to/several-sites.md
      - how-to/inspect-a-model.md
      - how-to/screen.md
      - how-to/home-test.md
      - how-to/phone-clock.md
      - how-to/audio-cohorts.md
      - how-to/extending.md
      - how-to/own-rules.md
      - how-to/reproduce.md
      - how-to/forget.md
      - how-to/cluster.md
      - upgrading.md
  - Explanation:
      - validation.md
      - methods.md
      - results.md
      - performance.md
      - glossary.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/python.md
      - reference/api.md
      - reference/plugins.md
      - reference/sheet.md
      - reference/formats.md
      - reference/scoring.md
      - reference/clocks.md
      - reference/features.md
      - reference/detectors.md
      - reference/constants.md
      - reference/heartbeats.md
      - reference/learners.md
      - reference/shipped-models.md
      - reference/pretrained.md
      - reference/outputs.md
      - reference/screening.md
      - reference/workflow.md
      - reference/runs.md
      - reference/further-results.md
