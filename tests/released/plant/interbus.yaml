buses:
  ring:
    protocol: interbus
    modbus:
      address: "127.0.0.1:1502"
      unit: 3
      timeout: 500ms
      period: 50ms
      inputs: { address: 100, table: holding_registers }
      outputs: 0
      status: { address: 40, table: input_registers, mask: 0x0003, value: 0x0001 }
      health: { address: 141, invert: true }
      heartbeat: 50
  card: { protocol: interbus, image: { path: no-card, inputs: 0x200, outputs: 0, status: 0xF80 } }

devices:
  sorter: { type: QPR346-00, bus: ring, position: 1, program: lists/belt.qpr, terminal: no-terminal }
  block: { type: interbus-node, bus: ring, position: 2, ident: 0x0303, reverse_bits: true }
  weigher:
    { type: interbus-node, bus: ring, position: 7, inputs: 2, outputs: 0, offset: 12, swap_words: true, health_bit: 9 }
  lift: { type: QPR346-10, bus: card, position: 1 }
  press: { type: QPR346-20, bus: card, position: 3, offset: { inputs: 4, outputs: 6 } }
  belt: { type: QPR346-21, soft: true, program: lists/belt.qpr }
  small: { type: QPR330, soft: true }
