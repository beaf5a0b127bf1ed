# A scenario for br2003.yaml. Run it: ferrule test br2003.yaml tests/br2003.yaml
steps:
  # Tags under `sim.` are the terminals of the rack's twin.
  - set: { sim.rack.m1.s2.ai1: 12 }
  - wait: 1s
  - expect: { tank.level: { value: 50, within: 0.1 }, sim.rack.m4.do3: false }

  # A full tank switches its output on.
  - set: { sim.rack.m1.s2.ai1: 19.5 }
  - { expect: { sim.rack.m4.do3: true }, in: 1s }

  # A broken wire is no empty tank.
  - set: { sim.rack.m1.s2.ai1: 0 }
  - { expect: { tank.level: { quality: bad }, sim.rack.m4.do3: false }, in: 1s }

  # The PLC runs the pump, and then dies.
  - { modbus: { unit: 1, holding_registers: { 0: 725 } }, every: 500ms }
  - { expect: { sim.rack.m1.s4.ao1: { value: 5, within: 0.01 } }, in: 1s, for: 10s }
  - silence: 1
  - { expect: { sim.rack.m1.s4.ao1: 0 }, in: 3s }

  # After an outage of the rack, a linked output waits for a person.
  - set: { sim.rack.m1.s2.ai1: 19.5 }
  - { expect: { sim.rack.m4.do3: true }, in: 1s }
  - set: { sim.rack.powered: false }
  - { expect: { rack.online: false }, in: 5s }
  - set: { sim.rack.powered: true }
  - { expect: { rack.online: true }, in: 5s }
  - { expect: { rack.m4.do3: { value: false, held: true } }, in: 1s, for: 10s }
  - release: rack.m4.do3
  - expect: { sim.rack.m4.do3: true }
