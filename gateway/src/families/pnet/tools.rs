//! What the family adds to the command line and to the console.

use super::Pnet;
use super::cli::LineTools;
use super::cli::subcommand::subcommand;
use crate::driver::{BusTools, Drawing, Subcommand, Tools};

impl Tools for Pnet {
    fn subcommand(&self) -> Option<Subcommand> {
        Some(subcommand())
    }

    fn bus_tools(&self) -> Option<&dyn BusTools> {
        Some(&LineTools)
    }

    fn drawing(&self) -> Option<Drawing> {
        Some(Drawing {
            folder: "pnet",
            scripts: &[("drawing.js", include_str!("console/drawing.js"))],
            style: "",
        })
    }
}
