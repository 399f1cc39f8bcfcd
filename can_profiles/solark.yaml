# For Sol-Ark, which is reported to take Pylontech's frames only if each has 8 bytes.
format: 1
include: pylontech
pad_frames: true
frames:
  # Bytes 4 and 5 are the finer state of charge, so zeros there would say that the battery is empty.
  - id: 0x355
    name: charge
    signals:
      - {byte: 0, name: soc, source: pack.soc, round: down, unit: "%"}
      - {byte: 2, name: soh, source: pack.soh, max: 100, unit: "%", stale: last, absent: 100}
      - {byte: 4, name: soc_fine, source: pack.soc, scale: 0.01, round: down, unit: "%"}
