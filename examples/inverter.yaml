# Two packs in parallel, which an inverter sees on CAN as one battery.
format: 1
batteries:
  - &pack
    name: pack-1
    unit: 1
    driver: jbd
    port: /dev/serial/by-id/usb-example-a
    chemistry: lfp
    limits: {charge_a: 50, discharge_a: 80}
  - {<<: *pack, name: pack-2, unit: 2, port: /dev/serial/by-id/usb-example-b}

banks:
  - {name: bank, unit: 100, batteries: [pack-1, pack-2]}

can:
  # For Victron use the profile victron, for SMA sma, and for Sol-Ark solark.
  - {battery: bank, profile: pylontech, interface: socketcan, channel: can0}
