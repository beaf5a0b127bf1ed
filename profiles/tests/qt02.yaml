# A scenario for qt02.yaml. Run it: ferrule test qt02.yaml tests/qt02.yaml
steps:
  - expect: { level: { quality: bad } }

  # Limit 1 comes above 80 %, and goes only past its hysteresis.
  - set: { level: 50 }
  - { expect: { coupler.ai0.limit1: false }, in: 1s }
  - set: { level: 81 }
  - { expect: { coupler.ai0.limit1: true }, in: 1s }
  - set: { level: 79.5 }
  - { expect: { coupler.ai0.limit1: true }, for: 5s }
  - set: { level: 75 }
  - { expect: { coupler.ai0.limit1: false }, in: 1s }
