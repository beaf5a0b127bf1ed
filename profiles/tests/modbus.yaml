# A scenario for modbus.yaml. Run it: ferrule test modbus.yaml tests/modbus.yaml
steps:
  - set: { sim.infeed.level: 42.5, sim.relays.di1: true }
  - { expect: { infeed.level: 42.5, relays.di1: true }, in: 1s }

  # The PLC switches a relay and an output of each coupler.
  - { modbus: { coils: { 0: true, 8: true, 16: true } }, every: 500ms }
  - { expect: { sim.relays.do1: true, sim.infeed.do1: true, sim.outfeed.do1: true }, for: 10s }

  # When it dies, they all drop.
  - silence: 1
  - { expect: { sim.relays.do1: false, sim.infeed.do1: false, sim.outfeed.do1: false }, in: 3s }
  - expect_alarms: [sys.unit1.watchdog]
