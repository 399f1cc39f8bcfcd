"""Prints a gateway's cell voltages the way a PLC program should get them.

python examples/read_cells.py [HOST [PORT]]
"""

import sys

from pymodbus.client import ModbusTcpClient

CELL_COUNT, FIRST_CELL, MOST_CELLS, LONGEST_READ = 101, 1001, 999, 125
NO_VALUE = 0xFFFF


def read(client, address, count):
    reply = client.read_input_registers(address, count=count)
    if reply.isError():  # 0B: the BMS is silent, and no old value is passed off as new
        sys.exit(f"exception {reply.exception_code:02X} at address {address}")
    return reply.registers


host = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1"
port = int(sys.argv[2]) if len(sys.argv) > 2 else 5020
with ModbusTcpClient(host, port=port) as client:
    if not client.connected:
        sys.exit(f"no gateway at {host}:{port}")
    count = min(read(client, CELL_COUNT, 1)[0], MOST_CELLS)
    for done in range(0, count, LONGEST_READ):
        block = read(client, FIRST_CELL + done, min(LONGEST_READ, count - done))
        for number, millivolts in enumerate(block, done + 1):
            volts = "no value" if millivolts == NO_VALUE else f"{millivolts / 1000:.3f} V"
            print(f"cell {number}: {volts}")
