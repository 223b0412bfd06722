//! Judging of audio quality and of conduct: what `classify`, `direct` and `police` meet in.
