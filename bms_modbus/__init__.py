"""A gateway from a battery management system's UART to Modbus.

The public interface is the `bms-modbus` command, its files and its registers. Of the Python
names only `__version__` is public: every submodule is private and may change in any release.
"""

__all__ = ["__version__"]
__version__ = "0.1.0"
