//! Other programs' configuration, as they read it. The importers and `doctor` share it.

pub mod exemption;
pub mod expand;
pub mod files;
pub mod maincf;
pub mod mastercf;
pub mod mynetworks;
pub mod restrictions;
