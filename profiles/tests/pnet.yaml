# A scenario for pnet.yaml. Run it: ferrule test pnet.yaml tests/pnet.yaml
steps:
  - set: { sim.meter.flow: 120.5 }
  - { expect: { meter.flow: 120.5 }, in: 2s }

  # The soft module doses while the real one's input is on, until it has counted its target.
  - modbus: { holding_registers: { 0: 1 } }
  - set: { sim.valves.ch2.in: true }
  - { expect: { dosing.ch1.out: true }, in: 2s }
  - set: { dosing.ch3.in: true }
  - { expect: { dosing.ch1.out: false }, in: 1s }
