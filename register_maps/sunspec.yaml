# SunSpec models 1 and 802 at 40000, added to the driver's layout. See docs/reference/sunspec.md.
# SunSpec's "not implemented" is the same marker as our "no value", so `value: null` gives it.
# Each `scale` is ten to the power of its scale factor: change the two together.
format: 1
include: [driver]

holding_registers:
  - {address: 40000, name: ss_marker, value: SunS, type: string, length: 2,
     description: SunSpec marker}

  # Model 1, common.
  - {address: 40002, name: ss_1_ID, value: 1, description: Model id}
  - {address: 40003, name: ss_1_L, value: 66, description: Model length}
  - {address: 40004, name: ss_Mn, source: rating.manufacturer, type: string, length: 16,
     description: Manufacturer}
  - {address: 40020, name: ss_Md, source: rating.model, type: string, length: 16,
     description: Model}
  - {address: 40036, name: ss_Opt, source: gateway.driver, type: string, length: 8,
     description: Driver}
  - {address: 40044, name: ss_Vr, source: rating.firmware, type: string, length: 8,
     description: "The BMS's firmware, else the version of bms-modbus"}
  - {address: 40052, name: ss_SN, source: rating.serial, type: string, length: 16,
     description: Serial number}
  - {address: 40068, name: ss_DA, source: gateway.unit, description: Unit id}
  - {address: 40069, name: ss_Pad, value: null, type: int16, description: Padding}

  # Model 802, battery base.
  - {address: 40070, name: ss_802_ID, value: 802, description: Model id}
  - {address: 40071, name: ss_802_L, value: 62, description: Model length}
  - {address: 40072, name: ss_AHRtg, source: rating.capacity_ah, scale: 0.1, unit: Ah,
     description: Rated capacity}
  - {address: 40073, name: ss_WHRtg, source: rating.energy_wh, scale: 10, unit: Wh,
     description: Rated energy}
  - {address: 40074, name: ss_WChaRteMax, source: rating.max_charge_w, scale: 10, unit: W,
     description: Rated charge power}
  - {address: 40075, name: ss_WDisChaRteMax, source: rating.max_discharge_w, scale: 10, unit: W,
     description: Rated discharge power}
  - {address: 40076, name: ss_DisChaRte, value: null, description: Not implemented}
  - {address: 40077, name: ss_SoCMax, value: null, description: Not implemented}
  - {address: 40078, name: ss_SoCMin, value: null, description: Not implemented}
  - {address: 40079, name: ss_SocRsvMax, value: null, description: Not implemented}
  - {address: 40080, name: ss_SoCRsvMin, value: null, description: Not implemented}
  - {address: 40081, name: ss_SoC, source: pack.soc, scale: 0.1, unit: "%",
     description: State of charge}
  - {address: 40082, name: ss_DoD, source: pack.dod, scale: 0.1, unit: "%",
     description: Depth of discharge}
  - {address: 40083, name: ss_SoH, source: pack.soh, scale: 0.1, unit: "%",
     description: State of health}
  - {address: 40084, name: ss_NCyc, source: data.cycles, type: uint32, description: Cycles}
  - {address: 40086, name: ss_ChaSt, source: estimate.state,
     enum: {3: discharging, 4: charging, 6: idle}, description: Charge status}
  - {address: 40087, name: ss_LocRemCtl, value: 1,
     description: "Local control: the gateway takes no commands to connect"}
  - {address: 40088, name: ss_Hb, source: gateway.seconds, description: "Heartbeat, counts seconds"}
  - {address: 40089, name: ss_CtrlHb, value: null, description: Not implemented}
  - {address: 40090, name: ss_AlmRst, source: gateway.clear_latched, writable: true, min: 0, max: 1,
     description: Write 1 to clear the latched events}
  - {address: 40091, name: ss_Typ, value: 4, description: Lithium-ion}
  - {address: 40092, name: ss_State, source: pack.alarm_state,
     enum: {1: disconnected, 3: connected, 99: fault}, description: State of the battery}
  - {address: 40093, name: ss_StateVnd, value: null, description: Not implemented}
  - {address: 40094, name: ss_WarrDt, value: null, type: uint32, description: Not implemented}
  - address: 40096
    name: ss_Evt1
    type: uint32
    description: Alarms and warnings
    bits:
      0: gateway.offline
      1: alarm.hot
      2: warning.hot
      3: alarm.cold
      4: warning.cold
      5: alarm.charge_overcurrent
      6: warning.charge_overcurrent
      7: alarm.discharge_overcurrent
      8: warning.discharge_overcurrent
      9: alarm.overvoltage
      10: warning.overvoltage
      11: alarm.undervoltage
      12: warning.undervoltage
      13: alarm.low_charge
      14: warning.low_charge
      17: [alarm.imbalance, warning.imbalance]
      20: alarm.switch
      25: [alarm.sensor, alarm.other]
      26: [warning.sensor, warning.switch, warning.other]
  - {address: 40098, name: ss_Evt2, value: 0, type: uint32, description: Reserved}
  - {address: 40100, name: ss_EvtVnd1, type: uint32,
     bits: {0: pack.any_event, 1: gateway.any_latched}, description: Vendor events}
  - {address: 40102, name: ss_EvtVnd2, value: 0, type: uint32, description: Unused}
  - {address: 40104, name: ss_V, source: pack.voltage, scale: 0.1, unit: V,
     description: Pack voltage}
  - {address: 40105, name: ss_VMax, source: limit.charge_voltage, scale: 0.1, unit: V,
     description: Charge voltage limit}
  - {address: 40106, name: ss_VMin, source: limit.discharge_voltage, scale: 0.1, unit: V,
     description: Discharge voltage limit}
  - {address: 40107, name: ss_CellVMax, source: pack.cell_max, scale: 0.001, unit: V,
     description: Highest cell voltage}
  - {address: 40108, name: ss_CellVMaxStr, value: null, description: Not implemented}
  - {address: 40109, name: ss_CellVMaxMod, value: null, description: Not implemented}
  - {address: 40110, name: ss_CellVMin, source: pack.cell_min, scale: 0.001, unit: V,
     description: Lowest cell voltage}
  - {address: 40111, name: ss_CellVMinStr, value: null, description: Not implemented}
  - {address: 40112, name: ss_CellVMinMod, value: null, description: Not implemented}
  - {address: 40113, name: ss_CellVAvg, source: pack.cell_mean, scale: 0.001, unit: V,
     description: Mean cell voltage}
  # The negative scales of A and W turn our sign (charging) into SunSpec's (discharging).
  - {address: 40114, name: ss_A, source: pack.current, type: int16, scale: -0.1, unit: A,
     description: Pack current; the raw value is positive when discharging}
  - {address: 40115, name: ss_AChaMax, source: limit.charge_current, scale: 0.1, unit: A,
     description: Charge current limit}
  - {address: 40116, name: ss_ADisChaMax, source: limit.discharge_current, scale: 0.1, unit: A,
     description: Discharge current limit}
  - {address: 40117, name: ss_W, source: pack.power, type: int16, scale: -10, unit: W,
     description: Pack power; the raw value is positive when discharging}
  - {address: 40118, name: ss_ReqInvState, value: null, description: Not implemented}
  - {address: 40119, name: ss_ReqW, value: null, type: int16, description: Not implemented}
  - {address: 40120, name: ss_SetOp, value: null, description: Not implemented}
  - {address: 40121, name: ss_SetInvState, value: null, description: Not implemented}
  - {address: 40122, name: ss_AHRtg_SF, value: -1, type: int16, description: Scale factor}
  - {address: 40123, name: ss_WHRtg_SF, value: 1, type: int16, description: Scale factor}
  - {address: 40124, name: ss_WChaDisChaMax_SF, value: 1, type: int16, description: Scale factor}
  - {address: 40125, name: ss_DisChaRte_SF, value: null, type: int16, description: Not implemented}
  - {address: 40126, name: ss_SoC_SF, value: -1, type: int16, description: Scale factor}
  - {address: 40127, name: ss_DoD_SF, value: -1, type: int16, description: Scale factor}
  - {address: 40128, name: ss_SoH_SF, value: -1, type: int16, description: Scale factor}
  - {address: 40129, name: ss_V_SF, value: -1, type: int16, description: Scale factor}
  - {address: 40130, name: ss_CellV_SF, value: -3, type: int16, description: Scale factor}
  - {address: 40131, name: ss_A_SF, value: -1, type: int16, description: Scale factor}
  - {address: 40132, name: ss_AMax_SF, value: -1, type: int16, description: Scale factor}
  - {address: 40133, name: ss_W_SF, value: 1, type: int16, description: Scale factor}

  - {address: 40134, name: ss_end_ID, value: 0xFFFF, description: End marker}
  - {address: 40135, name: ss_end_L, value: 0, description: End marker's length}
