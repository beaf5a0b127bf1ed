//! What the family adds to the console.

use super::Qt02;
use crate::driver::{Drawing, Tools};

impl Tools for Qt02 {
    fn drawing(&self) -> Option<Drawing> {
        Some(Drawing {
            folder: "qt02",
            scripts: &[("drawing.js", include_str!("console/drawing.js"))],
            style: "",
        })
    }
}
