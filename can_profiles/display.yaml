# For a dashboard display. It has the inverters' ids with other units: never share their bus.
format: 1
bitrate: 125000
period: 0.25
frames:
  - id: 0x355
    name: charge
    signals:
      - {byte: 0, name: soc, source: pack.soc, round: truncate, unit: "%"}
      - {byte: 2, name: soh, value: 100, unit: "%", description: A constant of the protocol}
      - {byte: 4, name: soc_fine, source: pack.soc, scale: 0.01, round: truncate, unit: "%"}
      - {byte: 6, name: remaining, source: pack.remaining_ah, scale: 0.1, round: truncate, unit: Ah,
         stale: marker, absent: marker}
  - id: 0x356
    name: measurements
    length: 8
    signals:
      - {byte: 0, name: voltage, source: pack.voltage, round: truncate, unit: V}
      - {byte: 2, name: current, source: pack.current, type: int16, round: truncate, unit: A,
         description: Positive while charging}
      - {byte: 4, name: temperature, source: pack.cell_temperature_max, type: int16,
         round: truncate, unit: °C, absent: marker}
