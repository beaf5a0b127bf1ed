# A B&R 2003 rack on CAN. Try it without hardware: ferrule run br2003.yaml --simulate
version: 1

buses:
  # Or, for a serial adapter: { protocol: br-can, slcan: /dev/ttyACM0, bitrate: 250000 }
  can: { protocol: br-can, socketcan: can0 }

devices:
  rack:
    type: EX470
    bus: can
    node: 1                                  # the number on its switches
    modules:                                 # left to right
      - type: AF101                          # m1
        slots:
          - { type: AT664, sensor: K }       # m1.s1.ai1..4 in °C
          - { type: AI351, signal: current } # m1.s2.ai1 in mA; checked against its switch
          - null                             # an empty slot
          - AO352                            # m1.s4.ao1..2 in V
      - DM465                                # m2; 16 channels take two addresses
      - { type: DO435, outputs: [3, 4] }     # m4; its other channels are inputs

tags:
  tank.temperature: { from: rack.m1.s1.ai1 }
  tank.level: { from: rack.m1.s2.ai1, valid: [3.6, 21], scale: { from: [4, 20], to: [0, 100] }, unit: "%" }
  tank.full: { expr: tank.level > 95 }
  pump.speed: { from: rack.m1.s4.ao1, scale: { from: [0, 10], to: [0, 1450] }, min: 0, max: 1450, unit: 1/min }

links:
  rack.m4.do3: tank.full                     # off while the level is unknown

modbus:
  - unit: 1
    watchdog: 2s                             # outputs go safe when the PLC stops writing
    coils: { 0: rack.m2.do1..16 }
    discrete_inputs: { 0: rack.m2.di1..16 }
    input_registers:
      0: tank.temperature
      2: { tag: tank.level, type: i16, scale: 0.1 }
    holding_registers:
      0: { tag: pump.speed, type: u16 }
  - unit: 2                                  # readable while the rack is down
    discrete_inputs: { 0: rack.online }
