//! The network edge.

mod congestion;
