//! Bandwidth estimation (BWE): TWCC feedback, and what `estimate` and `probe` meet in.
