"""A bus controller's operating parameters (chapter 5, section 2 of the B&R System 2003 User's Manual)."""

PACKING = 8
DIGITAL_OUTPUT_IDLE = 13
OUTPUT_MASKS = 14
ANALOG_OUTPUT_IDLE = 16
DIGITAL_INPUT_IDLE = 20
DIGITAL_INHIBIT = 21
HYSTERESIS = 24
ANALOG_INPUT_IDLE = 26
ANALOG_INHIBIT = 27
SLOT_SETTINGS = 28
MODULE_CODES = 29
SLOT_CODES = 30

UNPACKED = 0x000F
INPUT_IDLE = (DIGITAL_INPUT_IDLE, ANALOG_INPUT_IDLE)
OUTPUT_IDLE = (DIGITAL_OUTPUT_IDLE, ANALOG_OUTPUT_IDLE)

DEFAULT_WORDS = {PACKING: 0, DIGITAL_INHIBIT: 5, ANALOG_INHIBIT: 20} | dict.fromkeys(INPUT_IDLE + OUTPUT_IDLE, 640)


class Parameters:
    """Those that the node acts on. A write goes to a buffer, and counts only once it is activated."""

    def __init__(self, stored: dict[int, int], module_codes: bytes, slot_codes: bytes) -> None:
        self.active = {number: word.to_bytes(2) for number, word in (DEFAULT_WORDS | stored).items()}
        self.active |= {
            OUTPUT_MASKS: bytes(8),
            HYSTERESIS: (160).to_bytes(4) * 16,
            SLOT_SETTINGS: bytes(32),
            MODULE_CODES: module_codes.ljust(8, b"\0"),
            SLOT_CODES: slot_codes.ljust(32, b"\0"),
        }
        self.buffer = dict(self.active)

    def word(self, number: int, index: int = 0) -> int:
        return int.from_bytes(self.active[number][2 * index : 2 * index + 2])

    def seconds(self, number: int) -> float:
        return self.word(number) / 1000

    def read(self, number: int, block: int) -> bytes | None:
        """Four bytes at most, or None if there is no such block."""
        return self.active.get(number, b"")[4 * block : 4 * block + 4] or None

    def write(self, number: int, block: int, data: bytes) -> bool:
        present = self.read(number, block)
        if present is None or number in (MODULE_CODES, SLOT_CODES):
            return False
        entry = bytearray(self.buffer[number])
        entry[4 * block : 4 * block + len(present)] = data[: len(present)]
        self.buffer[number] = bytes(entry)
        return True

    def activate(self, fixed: set[int]) -> None:
        self.active |= {number: entry for number, entry in self.buffer.items() if number not in fixed}
