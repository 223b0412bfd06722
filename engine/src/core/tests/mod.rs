mod bandwidth;
mod media;
mod police;
mod quality;
#[cfg(feature = "lab")]
mod video;
