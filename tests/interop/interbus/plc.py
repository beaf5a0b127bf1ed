"""A PLC on the port given as the argument. Its input registers show its holding registers from `FIELD` on."""

import sys

from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

FIELD = 1000
UNIT = 7
READ_INPUT_REGISTERS = 4
holding: list[list[int]] = []


async def mirror(function: int, _start: int, _address: int, _count: int, registers: list[int], _new: object) -> None:
    if function != READ_INPUT_REGISTERS:
        holding[:] = [registers]
    elif holding:
        registers[:FIELD] = holding[0][FIELD : 2 * FIELD]


def main(port: int) -> None:
    bits = [[SimData(0, count=16, values=False, datatype=DataType.BITS)] for _ in range(2)]
    words = [[SimData(0, count=count, values=0, datatype=DataType.REGISTERS)] for count in (2 * FIELD, FIELD)]
    StartTcpServer(SimDevice(UNIT, simdata=(*bits, *words), action=mirror), address=("127.0.0.1", port))


if __name__ == "__main__":
    main(int(sys.argv[1]))
