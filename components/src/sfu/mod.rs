//! A stream's way through the SFU: what `allocate`, `repair` and `protect` meet in.
