//! What the family adds to the command line and to the console.

use super::{Interbus, cli};
use crate::driver::{Drawing, Subcommand, Tools};

impl Tools for Interbus {
    fn subcommand(&self) -> Option<Subcommand> {
        Some(cli::subcommand())
    }

    fn drawing(&self) -> Option<Drawing> {
        Some(Drawing {
            folder: "interbus",
            scripts: &[
                ("drawing.js", include_str!("console/drawing.js")),
                ("ladder.js", include_str!("console/ladder.js")),
            ],
            style: include_str!("console/style.css"),
        })
    }
}
