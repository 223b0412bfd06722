"""Calls with real browsers, and with the WHIP and WHEP clients of other projects, on the small internet."""
