"""Keys and values that a BMS is free to send."""

AWKWARD = {
    'say "hi", {n}: #1': "it's {n}\n\x1b[2J\\ \u2028 # \"",
    "line\nbreak\x00": "null",
    "a b": 1,
    "a-b": -2.5,
    "a_b": 0.1234567890123,
    "own_a_b": 1e300,
    " padded ": "007",
    "<<": True,
    "link": 2**63 + 1,
    "温度": -(2**60) - 1,
}
