buses:
  line:
    protocol: pnet
    serial: no-line
    baud: 76800
    framing: parity
    rs485: true
    master: 2
    timeout: 200ms
    period: 100ms
    slow_period: 1s
    wire:
      check: xor-rotate
      address_order: source-first
      address_flag: slave
      command_mask: 0x07
      load: 2
      store: 1
      and: 3
      or: none
      error: 0
      data_error_flag: 0x10
      general_error_flag: 0x20
      size_mask: 0x3F
      offset_flag: 0x40
      most_data: 56
      byte_order: low-first
      first_channel_bit: 8
      idle_bits: 40
  heard: { protocol: pnet, serial: no-tap, framing: marked, wire: assumed, listen_only: true, stale_after: 10s }

devices:
  valves:
    type: PD3120
    bus: line
    node: 33
    watchdog: 20s
    channels:
      1: { function: output, feedback_a: 2, feedback_b: 6, feedback_time: 500ms }
      2: input
      3: { function: one-shot, time: 500ms }
      4: { function: duty-cycle, time: 1s }
      5: timer
      6: { function: input, simulate_input: true }
      7: { function: output, min_current: 0.1, max_current: 0.5, overload_alarm: false, simulate_feedback: true }
  meter:
    type: pnet-node
    bus: line
    node: 34
    device_number: 340
    variables:
      flow: { swno: 0x10, type: real, unit: l/h, poll: fast }
      total: { swno: 0x11, type: longreal, poll: slow }
      pump: { swno: 0x20, offset: 1, type: boolean, bit: 7, access: output }
      ready: { swno: 0x21, type: boolean, access: read }
      mode: { swno: 0x22, type: byte, access: setting }
      trim: { swno: 0x23, type: integer }
      code: { swno: 0x24, type: word }
      pulses: { swno: 0x25, type: longinteger }
      flags: { swno: 0x26, type: bit32 }
      label: { swno: 0x27, type: string, length: 10 }
  gauge: { type: pnet-node, bus: heard, node: 35, variables: { level: { swno: 0x10, type: real } } }
  dosing:
    type: PD3120
    soft: true
    serial_number: 1234567PD
    watchdog: off
    autostart: true
    channels: { 1: output }
    calculator:
      - data.real_array1 = lookup(data.real_b, [[0, 0], [10, 250]])
      - ch1.out = ch3.counter == 4711
