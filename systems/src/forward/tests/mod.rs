mod foreign;
mod own;
mod structures;
