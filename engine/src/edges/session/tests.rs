//! Dialling, in virtual time.
