"""The frames that may be sent to a JBD board. No I/O.

Writes to other registers change the password, reset the board or spoil its calibration.
"""

from bms_modbus.drivers.jbd import codec
from bms_modbus.drivers.jbd.mosfet_holds import BOTH
from bms_modbus.drivers.jbd.options import JbdOptions
from bms_modbus.drivers.jbd.settings import REGISTERS, SETTINGS


class AllowList:
    def __init__(self, options: JbdOptions) -> None:
        questions = [codec.read(register) for register in (codec.BASIC, codec.CELLS, codec.NAME)]
        questions += [codec.write(codec.MOSFETS, held) for held in range(BOTH + 1)]
        self._writable: set[int] = set()
        if options.factory_mode:
            questions += [codec.ENTER_FACTORY, codec.PLAIN_EXIT, codec.SAVING_EXIT]
            questions += [codec.read(register) for register in REGISTERS]
            if options.password:
                questions += codec.passwords(options.password.get_secret_value())
            self._writable = {each.register for each in SETTINGS.values() if each.writable}
        self._fixed = {question.frame for question in questions}

    def allows(self, frame: bytes) -> bool:
        if frame in self._fixed:
            return True
        word = int.from_bytes(codec.data_of(frame)[:2])
        return any(frame == codec.write(register, word).frame for register in self._writable)
