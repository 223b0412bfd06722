mod police;
mod quality;
