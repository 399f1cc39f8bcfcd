"""The settings that each read command gives. No I/O."""

from bms_modbus.drivers.ascii_frames.fields import Field, Layout

ZERO_CELSIUS = 2730
_ENABLED = Field("", code="B", zero=1)


def _steps(key: str, per_unit: int, zero: int = 0) -> list[Field]:
    return [Field(key + step, per_unit, zero=zero) for step in ("_warning", "", "_release")]


def _voltage(name: str) -> Layout:
    return Layout(_ENABLED, *_steps(f"v_{name}", 1000), Field(f"t_{name}", 10, "B"))


def _current(name: str, sign: int) -> Layout:
    amps = [Field(f"i_{name}{step}", sign, "h") for step in ("_warning", "")]
    return Layout(_ENABLED, *amps, Field(f"t_{name}", 10, "B"))


def _temperatures(*keys: str) -> Layout:
    return Layout(_ENABLED, *(field for key in keys for field in _steps(key, 10, ZERO_CELSIUS)))


# Neighbours differ in size, which spares a fence between them.
TRIPS = {
    0xD1: _voltage("cell_ov"),
    0xD9: _current("charge_max", 1),
    0xDD: _temperatures("c_cell_ot_charge", "c_cell_ot"),
    0xD3: _voltage("cell_uv"),
    0xDB: _current("out_max", -1),
    0xDF: _temperatures("c_cell_ut_charge", "c_cell_ut"),
    0xD5: _voltage("pack_ov"),
    0xE1: _temperatures("c_pcb_ot"),
    0xD7: _voltage("pack_uv"),
    0xE7: _temperatures("c_ambient_ut", "c_ambient_ot"),
}
# The sleep settings are left out: their command, A0, recalibrates a Seplos.
OTHER_SETTINGS = {
    0xE3: Layout(Field("i_out_fast"), Field("t_out_fast", 40, "B"), Field(""), Field("", code="B")),
    0xE5: Layout(Field("t_short_circuit", 40_000, "B")),
    0xB6: Layout(Field("v_balance_start", 1000), Field("v_balance_delta", 1000)),
    0xAF: Layout(Field("v_pack_full", 1000), Field("i_full", 1000), Field("soc_low", code="B")),
}
SETTINGS = TRIPS | OTHER_SETTINGS
