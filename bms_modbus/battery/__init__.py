"""What a battery is, whichever BMS reports it. No I/O."""
