//! A stream's way through the SFU: what `allocate`, `repair` and `protect` meet in.

mod allocation;
mod climb;
mod costs;
mod fec;
mod feed;
mod fit;
mod gaps;
mod history;
mod loss_pattern;
mod reassembly;
mod resend;
mod selection;
mod speech;

pub use allocation::*;
pub use climb::*;
pub use costs::*;
pub use fec::*;
pub use feed::*;
pub use fit::*;
pub use gaps::*;
pub use history::*;
pub use loss_pattern::*;
pub use reassembly::*;
pub use resend::*;
pub use selection::*;
pub use speech::*;
