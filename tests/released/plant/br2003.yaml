buses:
  can: { protocol: br-can, socketcan: nosuchcan, bitrate: 500000 }
  usb: { protocol: br-can, slcan: no-adapter, bitrate: 250000, baud: 921600 }
  tap: { protocol: br-can, socketcan: nosuchtap, listen_only: true }

devices:
  rack:
    type: EX470
    bus: can
    node: 1
    on_reconnect: restore
    packing: unpacked
    identifiers: { alarm: 100, request: 101, response: 102, m2.in: 103, m2.out: 104, m1.s4.out: 105 }
    parameters:
      digital_input_inhibit: 10ms
      digital_input_cycle: 200ms
      digital_input_idle: 20s
      analog_input_inhibit: 30ms
      analog_input_cycle: 200ms
      analog_input_idle: 20s
      alarm_inhibit: 10ms
      digital_output_idle: 20s
      analog_output_idle: 20s
      digital_inputs: change
      analog_inputs: [change, cyclic]
      change_mask: 0xFF
      hysteresis: [100, 120]
      trigger: 4
      guard_time: 1024
      life_time_factor: 1
      sync_jump_width: 0
      sync_cycle: 100000
      sync_window: 50000
      alarm_priority: 1
      digital_input_priority: 2
      digital_output_priority: 3
      analog_input_priority: 4
      analog_output_priority: 5
      request_priority: 7
      response_priority: 7
      sdo_priority: 6
    modules:
      - type: AF101
        slots:
          - { type: AT664, sensor: [K, off, K, K] }
          - { type: AI351, signal: current, hysteresis: 16 }
          - null
          - { type: AO352, signal: [voltage, current] }
      - { type: DM435, change_mask: 0x0F }
      - DM465
  analog:
    type: EX770
    bus: can
    node: 2
    on_reconnect: safe
    modules:
      - type: AF101
        slots:
          - { type: AT324, sensor: [PT100, PT1000, KTY10-6, KTY84-130] }
          - AT352
          - AI354
          - AI774
      - type: AF101
        slots:
          - { type: AI261, sensitivity: 4, rate: 100 }
          - { type: AI294, threshold: 1000, threshold_channel: 2 }
          - { type: DO135, signal: [pwm, switch, off, pwm], period: 100ms }
          - { type: DO164, signal: [switch, switch, switch, off], zero_cross: true }
  counters:
    type: EX470
    bus: can
    node: 3
    modules:
      - type: AF101
        slots:
          - { type: DI135, mode: encoder, reverse: true, reference: pulse, invert_reference: true,
              comparator: high, threshold1: -5, threshold2: 100000 }
          - { type: DI135, mode: counter, both_edges: true, comparator: low, threshold1: 5, threshold2: 9 }
          - { type: NC161, reference: pulse-and-switch, encoder_supply: true, comparator: off }
          - { type: NC161, mode: absolute, bits: 20, leading_zeros: 2, gray: true }
      - { type: AF101, slots: [{ type: DI135, words: { 8: 0x0009, 14: 0x0020 } }] }
      - { type: DO435, outputs: [3, 4] }
  combined:
    type: EX470
    bus: can
    node: 4
    parameters: { packing_word: 15 }
    modules:
      - type: CM211
        change_mask: 0x7F
        slots: [{ signal: [voltage, current] }, null, { mode: gate, clock: 1MHz }, { mode: period, clock: external }]
      - { type: CM411, slots: [null, null, { reference: immediate, reverse: true }] }
  digital:
    type: EX770
    bus: usb
    node: 1
    modules: [DI439.7, DI439.72, DI645, DM438, DO720, DO721]
  watched: { type: EX270, bus: tap, node: 1, packing: packed, modules: [DI435, DI439, DO722] }
  stand_in: { type: EX270, soft: true, preset: true, bus: usb, node: 9, modules: [{ type: AF101, slots: [AI351, AO352] }, DM435] }
