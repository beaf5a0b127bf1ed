//! What the family adds to the command line and to the console.

use super::{Interbus, cli};
use crate::driver::{Subcommand, Tools};

impl Tools for Interbus {
    fn subcommand(&self) -> Option<Subcommand> {
        Some(cli::subcommand())
    }
}
